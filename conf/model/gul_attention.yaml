# @package _global_
# Gül and Schönpflug's sequence-to-label LSTM with temporal attention.
model:
  name: gul_attention
  architecture: attention_lstm
  readout: attention
  layers: 2
  units: 256
  dense_layers: 2
  dense: 256
  dropout: 0.1018

framing:
  length_s: 5.0
  hop_s: 2.5

trainer:
  checkpoint: balanced_accuracy
  batch_size: 16
