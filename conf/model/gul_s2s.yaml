# @package _global_
# Gül and Schönpflug's sequence-to-sequence LSTM.
defaults:
  - override /framing: stream

model:
  name: gul_s2s
  architecture: attention_lstm
  readout: sequence
  layers: 2
  units: 256
  dense_layers: 2
  dense: 256
  dropout: 0.3515

trainer:
  checkpoint: balanced_accuracy
