# @package _global_
# Extra trees on features in time and frequency: a strong reference that trains in seconds.
defaults:
  - override /optimizer: none

model:
  name: forest
  architecture: forest
  trees: 200
  max_depth: 32
  leaf_examples: 1

trainer:
  max_examples_per_epoch: 200000 # the most that it is fitted on
