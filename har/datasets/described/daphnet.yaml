title: Daphnet
credit: >-
  M. Bächlin, M. Plotnik, D. Roggen, I. Maidan, J. M. Hausdorff, N. Giladi and G. Tröster, "Wearable
  Assistant for Parkinson's Disease Patients With the Freezing of Gait Symptom", IEEE TITB 14(2), 2010
terms: Its README asks for citation
homepage: https://archive.ics.uci.edu/dataset/245
url: https://archive.ics.uci.edu/static/public/245/daphnet+freezing+of+gait.zip
layout: files like S01R01.txt
files: S\d\dR\d\d\.txt
rate_hz: 64
placements: {ankle: [acc], thigh: [acc], trunk: [acc]}
classes: [no_freeze, freeze]
test_subjects: [2, 5, 8]
mapping:
  bridge_s: 0
  path: "S{subject}R*"
  # Each device's x is forward, y vertical and z lateral.
  columns: [time, ankle_acc_x, ankle_acc_y, ankle_acc_z, thigh_acc_x, thigh_acc_y, thigh_acc_z,
    trunk_acc_x, trunk_acc_y, trunk_acc_z, label]
  time_unit: ms
  units: {acc: mg}
  gravity: true
  rename: {0: "", 1: no_freeze, 2: freeze} # 0 is outside the experiment
