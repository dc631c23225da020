# @package _global_
# The Dhaka report's LSTM_CNN_DROPOUT.
defaults:
  - override /optimizer: rmsprop

model:
  name: dhaka_lstm_cnn_dropout
  architecture: lstm_cnn
  units: 16
  convolutions: 3
  first_filters: 16
  later_filters: 32
  dropout: 0.3
  output_l2: 0.005

optimizer:
  lr: 0.0005
