defaults: [ce, _self_]
name: weighted
weight_power: 0.5 # a class with a quarter of the examples counts twice
label_smoothing: 0.05
