# @package _global_
# Gül and Schönpflug's sequence-to-label LSTM.
model:
  name: gul_s2l
  architecture: attention_lstm
  readout: last
  layers: 2
  units: 256
  dense_layers: 2
  dense: 256
  dropout: 0.01855

framing:
  length_s: 5.0
  hop_s: 2.5

trainer:
  checkpoint: balanced_accuracy
