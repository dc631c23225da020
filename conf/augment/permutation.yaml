defaults: [none, _self_]
name: permutation
permutation: { pieces: 4 }
