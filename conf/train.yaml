# Later entries win, so a model brings its own framing and recipe. The command line beats all.
defaults:
  - _self_
  - dataset: sbhar
  - preprocess: standard
  - framing: window
  - augment: none
  - split: holdout
  - loss: ce
  - optimizer: adam
  - model: hatrnet

seed: 0
repeats: 1
run_dir: null

trainer:
  max_epochs: 20
  batch_size: 32
  patience: null
  max_examples_per_epoch: null
  device: auto
  threads: null
