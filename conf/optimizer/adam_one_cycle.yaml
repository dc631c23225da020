name: adam_one_cycle
method: adam
lr: 0.0026 # the peak
momentum: 0.9
weight_decay: 0.01
schedule: one_cycle
