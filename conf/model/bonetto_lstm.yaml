# @package _global_
# Bonetto and Rigotto's 2LSTM.
model:
  name: bonetto_lstm
  architecture: two_layer_rnn
  cell: lstm
  units: 512
  dropout: 0.2
