# @package _global_
# Logistic regression by SGD. Bonetto and Rigotto feed it an autoencoder's code.
defaults:
  - override /optimizer: none

model:
  name: logistic
  architecture: linear
  loss: log_loss
  penalty: l2
  alpha: 0.0001
  l1_ratio: 0.15 # of penalty=elasticnet

trainer:
  batch_size: 512 # only how much is handed over at once: SGD takes one example at a time
  checkpoint: accuracy # margins are not calibrated, so their loss says little
