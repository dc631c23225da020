title: WISDM 2019
credit: G. M. Weiss, "WISDM Smartphone and Smartwatch Activity and Biometrics Dataset", UCI, 2019
terms: CC BY 4.0
homepage: https://doi.org/10.24432/C5HK59
url: https://archive.ics.uci.edu/static/public/507/wisdm+smartphone+and+smartwatch+activity+and+biometrics+dataset.zip
sha256: 6e0147f181d8f5275918db65eeb9dc842a0185d37cb6b2f30cbf74ee6e205469
layout: files like data_1600_accel_watch.txt
files: data_\d+_(?:accel|gyro)_{placement}\.txt
inner_zip: wisdm-dataset.zip
rate_hz: 20
placements: {watch: [acc, gyro], phone: [acc, gyro]}
one_placement: the clocks of phone and watch are unrelated, so their samples cannot be matched.
classes: [walking, running, stairs, sitting, standing, typing, brushing_teeth, eating_soup,
  eating_chips, eating_pasta, drinking, eating_sandwich, kicking, catching, dribbling, writing,
  clapping, folding]
test_subjects: [1600, 1604, 1608, 1612, 1616, 1620, 1624, 1628, 1632, 1636, 1640, 1644, 1648]
mapping:
  bridge_s: 0
  columns: [subject, label, time, x, y, z]
  time_unit: ns
  units: {acc: m/s^2, gyro: rad/s}
  gravity: true
  split_by_label: true
  rename: {A: walking, B: running, C: stairs, D: sitting, E: standing, F: typing,
    G: brushing_teeth, H: eating_soup, I: eating_chips, J: eating_pasta, K: drinking,
    L: eating_sandwich, M: kicking, O: catching, P: dribbling, Q: writing, R: clapping, S: folding}
