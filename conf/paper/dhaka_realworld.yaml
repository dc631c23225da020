# @package _global_
# The Dhaka report's recipe on RealWorld. It names neither its nine people nor the position.
defaults:
  - dhaka
  - _self_
  - override /dataset: realworld

paper:
  name: dhaka_realworld

dataset:
  classes: [walking, walking_upstairs, walking_downstairs, sitting, standing, laying]

split:
  train: [1, 2, 3, 4, 5]
  val: [6, 7]
  test: [8, 9]
