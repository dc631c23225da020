# @package _global_
defaults:
  - override /augment: stretch_rotate
  - override /loss: weighted
  - override /optimizer: adam_one_cycle

model:
  name: deepconvlstm
  architecture: deep_conv_lstm
  filters: 64
  kernel: 5
  units: 128
  dropout: 0.5

trainer:
  max_epochs: 16
  max_examples_per_epoch: 2000
