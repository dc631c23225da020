defaults: [none, _self_]
name: scaling
scaling: { sigma: 0.1 }
