# Later entries win: a model brings its own recipe, a paper beats it, and the command line beats all.
defaults:
  - _self_
  - dataset: sbhar
  - preprocess: standard
  - framing: window
  - augment: none
  - split: holdout
  - loss: ce
  - optimizer: adam
  - autoencoder: none
  - model: stack
  - paper: none

seed: 0
repeats: 1
final: false
run_dir: null
test_dataset: null
also_train_on: [] # published datasets, such as [dsads]
init: null # a run whose network training starts from
decode: true # make bouts of the probabilities, with a decoder that validation people teach

split:
  train_share: 1.0 # of the training subjects that are used
  train_draw: 0 # which ones

framing:
  smooth_s: 0.0 # probabilities are averaged over this long
  inside_spans: false # windows start at each labelled span, and never cross its ends

trainer:
  max_epochs: 20
  batch_size: 32
  checkpoint: loss
  patience: null
  max_examples_per_epoch: null
  device: auto
  mixed_precision: false
  threads: null

tracking:
  experiment: null # null: MLFLOW_EXPERIMENT_NAME, or else har
  name: null # null: made from the folder and the overrides
  tags: null # such as {pilot: 2}
  register: null # a name in MLflow's model registry
  share_people: null # true: a server gets names, paths and pictures of signal too
