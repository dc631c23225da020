name: class_balanced
gamma: null
beta: 0.999
switch_epoch: null
label_smoothing: 0.0
weight_power: 0.0
