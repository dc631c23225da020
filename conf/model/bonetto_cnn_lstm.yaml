# @package _global_
# Bonetto and Rigotto's CNN-LSTM, over slices of the window.
model:
  name: bonetto_cnn_lstm
  architecture: sliced_cnn_lstm
  slices: 4
  filters: 256
  units: 128
  dropout: 0.1
