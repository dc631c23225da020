# The HATRNet paper's whole search: 900 coarse trials, then 200 fine ones of five seeds each. It is
# a job for GPUs. Unlike the paper's, it holds people out, since a search may not see its test set.
base: [paper=hatrnet, split=holdout, trainer.patience=5]
objective: val/loss
trials: 1100
fidelity: 1.0
finalists: { count: 0 }
pruning: { name: none }
space:
  model.blocks: { low: 1, high: 6 }
  model.filters: { low: 2, high: 50 }
  model.kernel: { low: 2, high: 50 }
  model.fusion_kernel: { low: 2, high: 50 }
  model.dense: { low: 5, high: 100 }
  model.dropout: { low: 0.0, high: 0.9 }
  trainer.batch_size: { low: 4, high: 64, log: true }
  optimizer.lr: { low: 0.0001, high: 10.0, log: true }
stages:
  - { name: coarse, share: 900 }
  - name: fine
    share: 200
    seeds: 5
    ranges:
      model.blocks: { low: 2, high: 5 }
      model.filters: { low: 10, high: 60 }
      model.kernel: { low: 10, high: 50 }
      model.fusion_kernel: { low: 10, high: 50 }
      model.dense: { low: 15, high: 100 }
      model.dropout: { low: 0.0, high: 0.5 }
      trainer.batch_size: { low: 8, high: 32, log: true }
      optimizer.lr: { low: 0.0001, high: 0.01, log: true }
