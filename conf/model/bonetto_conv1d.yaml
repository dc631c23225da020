# @package _global_
# Bonetto and Rigotto's Conv1D.
model:
  name: bonetto_conv1d
  architecture: conv1d
  first_filters: 64
  second_filters: 32
  kernel: 5
  dropout: 0.3
