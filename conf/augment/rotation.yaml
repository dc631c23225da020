defaults: [none, _self_]
name: rotation
rotation: { max_deg: 20.0 }
