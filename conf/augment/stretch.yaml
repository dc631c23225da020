defaults: [none, _self_]
name: stretch
copies: 4
stretch: { limit: 0.25 }
