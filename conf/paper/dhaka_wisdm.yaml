# @package _global_
# The Dhaka report's recipe on WISDM.
defaults:
  - dhaka
  - _self_
  - override /dataset: wisdm

paper:
  name: dhaka_wisdm

split:
  val: [21, 22, 23, 24, 25, 26, 27]
  test: [28, 29, 30, 31, 32, 33, 34, 35, 36]
