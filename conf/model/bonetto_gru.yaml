# @package _global_
# Bonetto and Rigotto's 2GRU.
model:
  name: bonetto_gru
  architecture: two_layer_rnn
  cell: gru
  units: 512
  dropout: 0.2
