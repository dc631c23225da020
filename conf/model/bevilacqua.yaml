# @package _global_
# Bevilacqua et al.'s depthwise CNN, over one or more devices.
model:
  name: bevilacqua
  architecture: depthwise_cnn
  first_multiplier: 10
  later_multiplier: 2
  dense: 500 # then half of it, then a quarter
  dropout: 0.5

framing:
  length_s: 2.0
  hop_s: 0.5

trainer:
  batch_size: 64
