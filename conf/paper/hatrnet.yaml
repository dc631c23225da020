# @package _global_
# Gaudio, Levy and Messner, "HATRNet", taken literally. Its split is leaky.
defaults:
  - override /dataset: sbhar
  - override /preprocess: none
  - override /framing: segment
  - override /augment: stretch
  - override /split: shuffled
  - override /loss: ce
  - override /optimizer: adam
  - override /model: hatrnet_literal

decode: false

paper:
  name: hatrnet

framing:
  length_s: 41.02 # 2,051 samples
  hop_s: 20.0
  fill: zeros

optimizer:
  lr: 0.0026

trainer:
  max_epochs: 100
  patience: 15
  batch_size: 16
  checkpoint: loss
  max_examples_per_epoch: null
