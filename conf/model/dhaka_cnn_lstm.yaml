# @package _global_
# The Dhaka report's CNN_LSTM.
defaults:
  - override /optimizer: rmsprop

model:
  name: dhaka_cnn_lstm
  architecture: cnn_lstm
  filters: 128 # then half as many, then a quarter
  units: 16
  keep_time: false # true lets the LSTMs read time, which the report averages away
  channel_stride: 1 # 2 skips every second channel, as the report's Keras file does
  output_l2: 0.005
