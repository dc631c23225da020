defaults: [none, _self_]
name: magnitude_warp
magnitude_warp: { sigma: 0.2 }
