# @package _global_
# HATRNet as its authors' code builds and feeds it. An epoch takes minutes on a CPU.
defaults:
  - override /preprocess: none
  - override /framing: segment
  - override /augment: stretch

model:
  name: hatrnet_literal
  architecture: padded_hatrnet
  blocks: 2
  filters: 60
  kernel: 14
  fusion_kernel: 42
  dense: 71
  dropout: 0.366
  time_pool: 1
  branch_softmax: true

framing:
  length_s: 41.02 # 2,051 samples at 50 Hz
  hop_s: 20.0
  fill: zeros

optimizer:
  lr: 0.0026

trainer:
  batch_size: 16
