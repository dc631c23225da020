# @package _global_
# Linear, tree and small network heads on shared features, mixed out of fold: see docs/models.md.
defaults:
  - override /framing: stream
  - override /augment: splice
  - override /loss: weighted
  - override /optimizer: muon

model:
  name: stack
  architecture: stack
  context_s: 28.0 # the most signal that one label depends on; all its scales follow this
  folds: 3
  trees: 48
  width: 64
  most_minutes: 160 # of the signal that it learns from; rare classes are taken first

framing:
  length_s: 61.44 # of the crops that are augmented
  hop_s: 30.72

augment:
  rotation: { max_deg: 30.0, wild_share: 0.05 }
  splice: { share: 0.35 }

# The rest is its networks' recipe.
loss:
  weight_power: 0.5

optimizer:
  lr: 0.02
  weight_decay: 0.1

trainer:
  max_epochs: 15
  batch_size: 16
  max_examples_per_epoch: 320
  checkpoint: last
  device: cpu
