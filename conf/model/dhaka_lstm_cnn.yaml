# @package _global_
# The Dhaka report's LSTM_CNN.
defaults:
  - override /optimizer: rmsprop

model:
  name: dhaka_lstm_cnn
  architecture: lstm_cnn
  units: 32
  convolutions: 2
  first_filters: 64
  later_filters: 128
  dropout: 0.0
  output_l2: 0.005
