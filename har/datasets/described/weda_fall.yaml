title: WEDA-FALL
credit: >-
  J. Marques, "WEDA-FALL: Wrist Elderly Daily Activity and Fall Dataset", Instituto Superior Técnico
terms: No licence is stated
homepage: https://github.com/joaojtmarques/WEDA-FALL
url: https://github.com/joaojtmarques/WEDA-FALL/archive/392c0bf.zip
layout: fall_timestamps.csv, and files like 50Hz/D01/U01_R01_accel.csv
files: 50Hz/[DF]\d+/U\d+_R\d+_(?:accel|gyro)\.csv|fall_timestamps\.csv
rate_hz: 50
placements: {wrist: [acc, gyro]}
classes: [walking, running, stairs, sitting_and_rising, collapsing_into_chair, crouching,
  stumbling, jumping, hitting_table, clapping, opening_door, falling]
test_subjects: [2, 6, 10, 14, 22, 26, 30]
mapping:
  bridge_s: 0
  path: "U{subject}_*"
  time_unit: s
  units: {acc: m/s^2, gyro: rad/s}
  gravity: true
  label_table: fall_timestamps.csv
  files:
    fall_timestamps.csv: {label: falling, label_clock: recording}
    D01/*: {label: walking}
    D02/*: {label: running}
    D03/*: {label: stairs}
    D04/*: {label: sitting_and_rising}
    D05/*: {label: collapsing_into_chair}
    D06/*: {label: crouching}
    D07/*: {label: stumbling}
    D08/*: {label: jumping}
    D09/*: {label: hitting_table}
    D10/*: {label: clapping}
    D11/*: {label: opening_door}
