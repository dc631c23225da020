defaults: [none, _self_]
name: jitter
jitter: { sigma: 0.05 }
