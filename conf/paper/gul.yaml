# @package _global_
# Gül and Schönpflug, "RNN-based Human Activity Recognition": their best model and loss.
defaults:
  - override /dataset: sbhar
  - override /preprocess: per_subject
  - override /augment: none
  - override /split: subjects
  - override /loss: class_balanced
  - override /optimizer: adam
  - override /model: gul_attention

decode: false

paper:
  name: gul

framing:
  name: ${pick:${model.name},{gul_s2s:stream},window}
  length_s: 5.0 # 250 samples
  hop_s: 2.5
  fill: context

split:
  val: [28, 29, 30]
  test: [22, 23, 24, 25, 26, 27]

loss:
  beta: 0.9999

optimizer:
  lr: 0.001

trainer:
  max_epochs: 80
  batch_size: ${pick:${model.name},{gul_attention:16},32}
  checkpoint: balanced_accuracy
  max_examples_per_epoch: null
