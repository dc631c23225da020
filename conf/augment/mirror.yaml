# For a watch that may be on either wrist. Half of all examples are then reflected.
defaults: [none, _self_]
name: mirror
copies: 2
mirror: { share: 0.75 }
rotation: { max_deg: 20.0 }
