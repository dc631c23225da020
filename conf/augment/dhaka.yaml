# Small classes are filled with examples that are turned, shuffled and noisy at once.
defaults: [none, _self_]
name: dhaka
copies: 0
rotation: { max_deg: 30.0 } # the report allows any angle, which erases posture
permutation: { pieces: 4 }
jitter: { sigma: 0.05 }
balance: { share: 0.5 }
