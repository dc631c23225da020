name: smoothed_ce
gamma: null
beta: null
switch_epoch: null
label_smoothing: 0.1
