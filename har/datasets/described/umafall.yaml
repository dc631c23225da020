title: UMAFall
credit: >-
  E. Casilari, J. A. Santoyo-Ramón and J. M. Cano-García, "UMAFall: A Multisensor Dataset for the
  Research on Automatic Fall Detection", Procedia Computer Science 110, 2017
terms: CC BY 4.0 on figshare, but CC BY-NC 4.0 at the university
homepage: https://doi.org/10.6084/m9.figshare.4214283
url: https://ndownloader.figshare.com/files/43076140
layout: files like UMAFall_Subject_01_ADL_Walking_1_2017-04-14_23-38-23.csv
files: UMAFall_Subject_(?!13)\d+_[^/]+\.csv # a spreadsheet has ruined subject 13's numbers
rate_hz: 20
placements:
  {wrist: [acc, gyro], chest: [acc, gyro], waist: [acc, gyro], ankle: [acc, gyro], pocket: [acc]}
classes: [walking, running, walking_upstairs, walking_downstairs, jumping, bending,
  sitting_and_rising, lying_down, clapping, hands_up, phoning, opening_door, falling_forward,
  falling_backward, falling_sideways]
test_subjects: [2, 6, 10, 14, 18]
mapping:
  bridge_s: 0
  path: "UMAFall_Subject_{subject}_*"
  columns: [time, ignore, x, y, z, sensor, placement]
  codes:
    sensor: {0: acc, 1: gyro, 2: not used}
    placement: {0: pocket, 1: chest, 2: waist, 3: wrist, 4: ankle}
  time_unit: ms
  units: {acc: g, gyro: deg/s}
  gravity: true
  files:
    "*_Walking_*": {label: walking}
    "*_Jogging_*": {label: running}
    "*_GoUpstairs_*": {label: walking_upstairs}
    "*_GoDownstairs_*": {label: walking_downstairs}
    "*_Hopping_*": {label: jumping}
    "*_Bending_*": {label: bending}
    "*_Sitting_*": {label: sitting_and_rising}
    "*_LyingDown_*": {label: lying_down}
    "*_Aplausing_*": {label: clapping}
    "*_HandsUp_*": {label: hands_up}
    "*_MakingACall_*": {label: phoning}
    "*_OpeningDoor_*": {label: opening_door}
    "*_forwardFall_*": {label: falling_forward}
    "*_backwardFall_*": {label: falling_backward}
    "*_lateralFall_*": {label: falling_sideways}
