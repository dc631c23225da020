# Gül and Schönpflug's HyperOpt search. For their other two, add `model=gul_s2s` or `model=gul_s2l`.
base: [paper=gul, loss=ce]
sampler: tpe
objective: val/balanced_accuracy
trials: 25
fidelity: 1.0
stages: [{ name: tpe, share: 1 }]
finalists: { count: 0 }
pruning: { name: none }
space:
  model.layers: { choices: [1, 2] }
  model.units: { choices: [64, 128, 256] }
  model.dense_layers: { choices: [1, 2] }
  model.dense: { choices: [64, 128, 256] }
  model.dropout: { low: 0.0, high: 0.5 }
  trainer.batch_size: { choices: [16, 32, 64] }
