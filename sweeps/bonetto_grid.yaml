# Bonetto and Rigotto's twelve variants of the data, for each of their five networks.
# Without DLR, add `dataset=motionsense framing=window`, though its classes are too even for the
# augmentations to add any. For unseen people, add `split=holdout`.
mode: compare
base: [paper=bonetto]
space:
  model: { choices: [bonetto_conv1d, bonetto_cnn_lstm, bonetto_conv2d, bonetto_gru, bonetto_lstm] }
  preprocess.scale: { choices: [training, none] }
  preprocess.frame: { choices: [device, body] }
  augment: { choices: [none, adasyn, bonetto] }
