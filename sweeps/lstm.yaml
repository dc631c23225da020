base: [model=lstm]
space:
  model.first_units: { low: 16, high: 128, log: true }
  model.second_units: { low: 16, high: 64, log: true }
  trainer.batch_size: { low: 16, high: 64, log: true }
  optimizer.lr: { low: 0.0003, high: 0.02, log: true }
