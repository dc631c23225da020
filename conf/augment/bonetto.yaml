# Small classes are filled with turned and shuffled examples.
defaults: [none, _self_]
name: bonetto
copies: 0
rotation: { max_deg: 180.0, exempt: [sitting, laying] }
permutation: { pieces: 16, shortest: 1.0, exempt: [jumping, falling] }
balance: { share: 0.35 }
