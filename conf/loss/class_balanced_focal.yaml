name: class_balanced_focal
gamma: 2.0
beta: 0.999
switch_epoch: null
label_smoothing: 0.0
weight_power: 0.0
