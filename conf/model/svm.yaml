# @package _global_
# A linear SVM by SGD. Bonetto and Rigotto feed it an autoencoder's code.
defaults:
  - override /optimizer: none

model:
  name: svm
  architecture: linear
  loss: hinge
  penalty: l2
  alpha: 0.0001
  l1_ratio: 0.15 # of penalty=elasticnet
  passes: 20 # of SGD over the examples

trainer:
  max_examples_per_epoch: 20000 # the most that it is fitted on
