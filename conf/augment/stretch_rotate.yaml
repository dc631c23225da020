defaults: [none, _self_]
name: stretch_rotate
copies: 4
stretch: { limit: 0.25 }
rotation: { max_deg: 20.0 } # as people wear a device differently; much more would erase posture
