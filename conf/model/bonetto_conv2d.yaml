# @package _global_
# Bonetto and Rigotto's Conv2D, with zero rows between the sensors.
model:
  name: bonetto_conv2d
  architecture: conv2d
  first_filters: 32
  second_filters: 64
  dense: 128
  dropout: 0.5
