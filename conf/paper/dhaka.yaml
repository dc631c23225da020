# @package _global_
# "A Deep Learning approach to smartphone based Human Activity Recognition with CNN and LSTM
# models", a project report from Dhaka, on SBHAR.
defaults:
  - override /dataset: sbhar
  - override /preprocess: standard
  - override /framing: window
  - override /augment: none
  - override /split: subjects
  - override /loss: ce
  - override /optimizer: rmsprop
  - override /model: dhaka_lstm_cnn

decode: false

paper:
  name: dhaka

preprocess:
  rate_hz: 50.0
  components: linear_total
  scale_to: 0.5

framing:
  length_s: 2.56
  hop_s: 1.28
  fill: context

split:
  val: [22, 23, 24]
  test: [25, 26, 27, 28, 29, 30]

optimizer:
  lr: ${pick:${model.name},{dhaka_lstm_cnn_dropout:0.0005},0.001}

trainer:
  max_epochs: 100
  patience: 30
  batch_size: 32
  checkpoint: loss
  max_examples_per_epoch: null
