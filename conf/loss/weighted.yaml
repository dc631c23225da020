defaults: [ce, _self_]
name: weighted
weight_power: 0.33 # a class with an eighth of the examples counts twice
label_smoothing: 0.05
