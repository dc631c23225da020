name: lstm
encoder: lstm
decoder: lstm
units: 128
code: 64
max_epochs: 10
batch_size: 200
lr: 0.001
