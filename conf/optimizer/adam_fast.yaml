defaults: [adam_one_cycle, _self_]
name: adam_fast
lr: 0.01
weight_decay: 0.1
