title: Swimming
credit: >-
  G. Brunner and others, "Swimming Style Recognition and Lap Counting Using a Smartwatch and Deep
  Learning", ISWC, 2019
terms: No licence is stated
homepage: https://github.com/brunnergino/swimming-recognition-lap-counting
url: https://github.com/brunnergino/swimming-recognition-lap-counting/archive/468ee35.zip
layout: processed_30hz_relabeled/0/Freestyle_1527873200322.csv and the like
files: processed_30hz_relabeled/\d+/\w+_\d+\.csv
rate_hz: 30
placements: {wrist: [acc, gyro]}
classes: [freestyle, breaststroke, backstroke, butterfly, turn, rest]
groupings:
  5: {freestyle: [freestyle], breaststroke: [breaststroke], backstroke: [backstroke],
    butterfly: [butterfly], turn: [turn]}
test_subjects: [2, 6, 10, 14, 18, 22, 26, 30, 34, 38]
mapping:
  bridge_s: 0
  path: "{subject}/*"
  time_unit: ns
  units: {acc: m/s^2, gyro: rad/s}
  gravity: true
  columns: {MAG_0: ignore, MAG_1: ignore, MAG_2: ignore}
  # The authors do not say what -1 and 6 mean.
  rename: {0: rest, 1: freestyle, 2: breaststroke, 3: backstroke, 4: butterfly, 5: turn, 6: "",
    -1: ""}
