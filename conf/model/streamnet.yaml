# @package _global_
# Our own model, with one recipe for all datasets: see docs/models.md.
defaults:
  - override /framing: stream
  - override /augment: splice
  - override /loss: weighted
  - override /optimizer: adam_fast

model:
  name: streamnet
  architecture: streamnet
  width: 64
  blocks: 6
  context_s: 21.5 # the most signal that one label depends on
  dropout: 0.1
  tremor_gain: 50.0

framing:
  length_s: 20.48
  hop_s: 0.64

trainer:
  max_epochs: 10
  batch_size: 16
  max_examples_per_epoch: 1600
  checkpoint: last
  mixed_precision: auto
