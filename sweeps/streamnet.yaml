base: [model=streamnet]
sampler: tpe
fidelity: 0.5
space:
  model.width: { low: 24, high: 96, log: true }
  model.dropout: { low: 0.0, high: 0.3 }
  model.tremor_gain: { low: 5.0, high: 500.0, log: true }
  augment.rotation.max_deg: { low: 10.0, high: 60.0 }
  augment.rotation.wild_share: { low: 0.0, high: 0.4 }
  loss.weight_power: { low: 0.0, high: 1.0 }
  optimizer.lr: { low: 0.002, high: 0.02, log: true }
  optimizer.weight_decay: { low: 0.01, high: 0.3, log: true }
