# The Dhaka report's three networks, without and with its augmentation.
# For its other tables, add `paper=dhaka_wisdm` or `paper=dhaka_realworld`.
mode: compare
base: [paper=dhaka]
space:
  model: { choices: [dhaka_cnn_lstm, dhaka_lstm_cnn_dropout, dhaka_lstm_cnn] }
  augment: { choices: [none, dhaka] }
