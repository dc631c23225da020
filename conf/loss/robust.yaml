defaults: [ce, _self_]
name: robust
function: generalised
settings: { q: 0.7 }
