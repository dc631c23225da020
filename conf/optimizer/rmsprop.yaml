name: rmsprop
method: rmsprop
lr: 0.001
momentum: 0.0
weight_decay: 0.0
schedule: constant
