title: SPHERE
credit: >-
  N. Twomey and others, "The SPHERE Challenge: Activity Recognition with Multimodal Sensor Data",
  arXiv:1603.00797, 2016
terms: Its README requires citation
homepage: https://data.bris.ac.uk/data/dataset/8gccwpx47rav19vk8x4xapcog
url: https://data.bris.ac.uk/datasets/8gccwpx47rav19vk8x4xapcog/8gccwpx47rav19vk8x4xapcog.zip
layout: train/00001/acceleration.csv with its annotations_0.csv, and the like
files: train/\d{5}/(?:acceleration|annotations_0)\.csv
rate_hz: 20
placements: {wrist: [acc]}
classes: [walking, walking_upstairs, walking_downstairs, walking_with_load, jumping, standing,
  sitting, laying, bent, kneeling, squatting, turning, bending, straightening, stand_to_sit,
  sit_to_stand, sit_to_lie, lie_to_sit, stand_to_kneel, kneel_to_stand]
test_subjects: [8, 9, 10]
mapping:
  path: "train/{subject}/acceleration.csv"
  time_unit: s
  units: {acc: g}
  gravity: true
  max_gap_s: 2 # dropouts come so densely that bridging alone would cut at many short ones
  bridge_s: 2
  files:
    acceleration.csv:
      columns: {Kitchen_AP: ignore, Lounge_AP: ignore, Upstairs_AP: ignore, Study_AP: ignore}
    annotations_0.csv: {columns: {name: label, index: ignore}, label_clock: recording}
  rename: {a_walk: walking, a_ascend: walking_upstairs, a_descend: walking_downstairs,
    a_loadwalk: walking_with_load, a_jump: jumping, p_stand: standing, p_sit: sitting,
    p_lie: laying, p_bent: bent, p_kneel: kneeling, p_squat: squatting, t_turn: turning,
    t_bend: bending, t_straighten: straightening, t_stand_sit: stand_to_sit,
    t_sit_stand: sit_to_stand, t_sit_lie: sit_to_lie, t_lie_sit: lie_to_sit,
    t_stand_kneel: stand_to_kneel, t_kneel_stand: kneel_to_stand}
