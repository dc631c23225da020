name: adam
method: adam
lr: 0.001
momentum: 0.9
weight_decay: 0.0
schedule: constant
