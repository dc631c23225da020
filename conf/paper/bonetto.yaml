# @package _global_
# Bonetto and Rigotto, "Going deep into Human Activity Recognition". Its split is leaky.
defaults:
  - override /dataset: dlr
  - override /preprocess: standard
  - override /framing: window
  - override /augment: none
  - override /split: shuffled
  - override /loss: ce
  - override /optimizer: adam
  - override /model: bonetto_conv1d

decode: false

paper:
  name: bonetto

framing:
  length_s: 1.28 # 128 samples at 100 Hz
  hop_s: 0.64
  fill: context

split:
  val_share: 0.1 # taken from the paper's 70% for training: it has no validation set
  test_share: 0.3

optimizer:
  lr: 0.001

trainer:
  max_epochs: ${pick:${model.name},{bonetto_conv1d:400,bonetto_lstm:100},150}
  batch_size: ${pick:${model.name},{bonetto_conv1d:32,bonetto_conv2d:1024,bonetto_cnn_lstm:300},200}
  checkpoint: accuracy
  max_examples_per_epoch: null
