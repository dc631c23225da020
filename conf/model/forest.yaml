# @package _global_
# Extra trees on features in time and frequency: a strong reference that trains in seconds.
defaults:
  - override /optimizer: none

model:
  name: forest
  architecture: forest
  trees: 50 # in each epoch
  max_depth: 32
  leaf_examples: 1

trainer:
  max_epochs: 4
  batch_size: 128 # only how much is handed over at once
  checkpoint: last
