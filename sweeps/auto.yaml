# For any dataset: the defaults, a portfolio, then TPE while time allows. The winner is an ensemble.
base: [model=streamnet]
sampler: tpe
trials: null
minutes: 10
refit_in_time: true
longest_trial: 0.35
fidelity: 1.0 # a short trial would favour the family that learns fastest
ensemble: 8
skip_unusable: true
stages: [{ name: tpe, share: 1 }]
finalists: { count: 0 }
pruning: { name: none } # trials race fold by fold instead
portfolio: # from `python -m benchmarks.suite portfolios`
  - { model: rocket, window: long, framing.smooth_s: 6.0, augment: mirror, loss: class_balanced }
  - { model: forest, preprocess: any_orientation, framing.smooth_s: 3.0, loss: class_balanced }
  - training: quick
    preprocess.rate_hz: 20
    augment.mirror.share: 0.5
    augment.mirror.axis: any
    augment.rotation.wild_share: 0.5
  - { model: ridge, preprocess: any_orientation, window: long, loss: class_balanced }
  - { training: quick, preprocess: any_orientation, preprocess.rate_hz: 20 }
  - { model: forest }
  - { model: forest, window: long, framing.smooth_s: 6.0, augment: mirror, loss: class_balanced }
  - { model: rocket, window: short, augment: mirror, loss: class_balanced }
  - { model: rocket, framing.smooth_s: 3.0, loss: class_balanced }
  - { training: quick }
  - { training: quick, augment.mirror.share: 0.5 }
space:
  model:
    branches:
      streamnet:
        preprocess: { choices: [standard, any_orientation, gravity_split] }
        preprocess.rate_hz: { choices: [null, 20] }
        context:
          variants:
            long: []
            medium: [model.context_s=11.0]
            short: [model.context_s=5.0, framing.length_s=10.24]
        model.width: { choices: [48, 64, 96] }
        training:
          variants:
            full: []
            quick: [optimizer=muon, trainer.max_epochs=5]
        augment.mirror.share: { choices: [0.0, 0.5] }
        augment.mirror.axis: { choices: [x, any] }
        augment.rotation.max_deg: { low: 10.0, high: 90.0 }
        augment.rotation.wild_share: { low: 0.0, high: 1.0 }
        augment.stretch.limit: { low: 0.0, high: 0.35 }
        loss: { choices: [weighted, smoothed_ce, class_balanced_focal] }
        optimizer.lr: { low: 0.003, high: 0.02, log: true }
      forest: &on_features
        preprocess: { choices: [standard, any_orientation, gravity_split] }
        window:
          variants:
            medium: []
            short: [framing.length_s=1.28, framing.hop_s=0.64]
            long: [framing.length_s=5.12]
        framing.smooth_s: { choices: [0.0, 3.0, 6.0] }
        augment: { choices: [none, rotation, mirror] }
        loss: { choices: [ce, class_balanced] }
      rocket: *on_features
      ridge: *on_features
      hatrnet:
        framing: { choices: [segment, window] }
        model.filters: { low: 12, high: 60, log: true }
        augment.rotation.max_deg: { low: 10.0, high: 60.0 }
        loss: { choices: [smoothed_ce, weighted] }
