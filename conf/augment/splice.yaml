defaults: [none, _self_]
name: splice
copies: 50
stretch: { limit: 0.2 }
rotation: { max_deg: 35.0, wild_share: 0.1 }
splice: { share: 0.8 }
