# @package _global_
# PerceptionNet, HATRNet's forerunner.
model:
  name: perceptionnet
  architecture: perceptionnet
  filters: 48 # then twice as many
  kernel: 15
  dropout: 0.4
