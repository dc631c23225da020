name: cnn
encoder: cnn
decoder: cnn
units: 128
code: 64
max_epochs: 20
batch_size: 100
lr: 0.001
