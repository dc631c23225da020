# @package _global_
defaults:
  - override /augment: stretch_rotate
  - override /loss: weighted
  - override /optimizer: adam_one_cycle

model:
  name: tinyhar
  architecture: tinyhar
  filters: 20
  kernel: 5
  dropout: 0.1

trainer:
  max_epochs: 16
  max_examples_per_epoch: 6000
