name: class_balanced
gamma: null
beta: 0.999
switch_epoch: null
label_smoothing: 0.0
