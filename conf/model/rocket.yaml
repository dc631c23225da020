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
  max_epochs: 1
  batch_size: 128 # only how much is handed over at once
  max_examples_per_epoch: 20000
  checkpoint: last
