name: adam_one_cycle
lr: 0.0026 # the peak
weight_decay: 0.01
schedule: one_cycle
