# @package _global_
# Bevilacqua et al., "Human Activity Recognition with Convolutional Neural Networks".
# Its Otago recordings are private, so DSADS stands in, with one device on each leg and the torso.
defaults:
  - override /dataset: dsads
  - override /preprocess: none
  - override /framing: window
  - override /augment: none
  - override /split: kfold
  - override /loss: ce
  - override /optimizer: adam
  - override /model: bevilacqua

decode: false

paper:
  name: bevilacqua

dataset:
  sensors: [acc, gyro]
  placements: [right_leg, left_leg, torso]
  classes: [walking, treadmill_flat, treadmill_inclined, walking_upstairs, walking_downstairs]

preprocess:
  rate_hz: 102.4

framing:
  length_s: 1.99 # 204 samples
  hop_s: 0.05 # 5 samples
  fill: context

optimizer:
  lr: 0.005

trainer:
  max_epochs: 150
  batch_size: 1024
  checkpoint: loss
  max_examples_per_epoch: null
