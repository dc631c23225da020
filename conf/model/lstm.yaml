# @package _global_
# The baseline of the HATRNet paper, on HATRNet's input and recipe: see docs/models.md.
defaults:
  - override /framing: segment
  - override /augment: stretch_rotate
  - override /loss: smoothed_ce
  - override /optimizer: adam_one_cycle

model:
  name: lstm
  architecture: lstm
  first_units: 128
  second_units: 32

trainer:
  max_epochs: 16
  batch_size: 32
  max_examples_per_epoch: 4000
