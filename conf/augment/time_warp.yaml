defaults: [none, _self_]
name: time_warp
time_warp: { sigma: 0.2 }
