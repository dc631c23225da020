# @package _global_
# Ridge regression on the forest's features: the quickest model.
defaults:
  - override /optimizer: none

model:
  name: ridge
  architecture: ridge
  kernels: 0
  alpha: 0.03 # for each example

trainer:
  max_examples_per_epoch: 20000 # the most that it is fitted on
