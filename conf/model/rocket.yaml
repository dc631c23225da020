# @package _global_
# Ridge regression on random convolution kernels, as in ROCKET, beside the forest's features.
defaults:
  - override /optimizer: none

model:
  name: rocket
  architecture: ridge
  kernels: 500
  alpha: 0.1 # for each example

trainer:
  max_examples_per_epoch: 20000 # the most that it is fitted on
