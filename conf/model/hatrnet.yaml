# @package _global_
# The paper's layers and widths, with an input and a recipe that fit a CPU: see docs/models.md.
defaults:
  - override /framing: segment
  - override /augment: stretch_rotate
  - override /loss: smoothed_ce
  - override /optimizer: adam_one_cycle

model:
  name: hatrnet
  architecture: hatrnet
  blocks: 2
  filters: 60
  kernel: 14
  fusion_kernel: 42
  dense: 71
  dropout: 0.15
  time_pool: 4 # the time branch reads means of this many samples
  frequency_bins: 32
  branch_softmax: false

trainer:
  max_epochs: 16
  batch_size: 32
  max_examples_per_epoch: 4000 # keeps the run short with framing=window too
