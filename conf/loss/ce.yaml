name: ce
gamma: null
beta: null
switch_epoch: null
label_smoothing: 0.0
weight_power: 0.0
