title: SP-SW
credit: >-
  M. Matey-Sanz, S. Casteleyn and C. Granell, "Dataset of inertial measurements of smartphones and
  smartwatches for human activity recognition", Data in Brief, 2023
terms: CC BY 4.0
homepage: https://github.com/GeoTecINIT/sp-sw-har-dataset
url: https://github.com/GeoTecINIT/sp-sw-har-dataset/archive/1408d85.zip
layout: files like s01_01_sp.csv
files: s\d+_\d+_s[pw]\.csv
rate_hz: 100
placements: {watch: [acc, gyro], phone: [acc, gyro]}
classes: [walking, turning, sitting, stand_to_sit, sit_to_stand]
test_subjects: [2, 6, 10, 14, 18, 22]
mapping:
  bridge_s: 0
  path: "s{subject}_*_{placement}.csv"
  codes: {placement: {sp: phone, sw: watch}}
  time_unit: ms
  units: {acc: m/s^2, gyro: rad/s}
  gravity: true
  rename: {seated: sitting, sitting_down: stand_to_sit, standing_up: sit_to_stand}
