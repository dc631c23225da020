name: cnn_lstm
encoder: cnn
decoder: lstm
units: 128
code: 64
max_epochs: 10
batch_size: 100
lr: 0.001
