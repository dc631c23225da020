# The HATRNet paper's eight settings. Its widest ranges need 900 trials, so these leave out
# what it found useless: rates above 0.01, dropout above 0.5 and batches under 8.
base: [model=hatrnet]
finalists: { seeds: 1, fidelity: 1.0 } # short trials favour what learns fast
space:
  model.blocks: { low: 1, high: 4 }
  model.filters: { low: 8, high: 60 }
  model.kernel: { low: 2, high: 50 }
  model.fusion_kernel: { low: 2, high: 50 }
  model.dense: { low: 15, high: 100 }
  model.dropout: { low: 0.0, high: 0.5 }
  trainer.batch_size: { low: 8, high: 64, log: true }
  optimizer.lr: { low: 0.0001, high: 0.01, log: true }
