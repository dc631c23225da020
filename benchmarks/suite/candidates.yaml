# What a portfolio is chosen from: points in the space of sweeps/auto.yaml. The first is the default.
default: {}
quick: { trainer.max_epochs: 4 }
quick mirrored: { trainer.max_epochs: 4, augment.mirror.share: 0.5 }
quick turned:
  trainer.max_epochs: 4
  preprocess.rate_hz: 20
  augment.mirror.share: 0.5
  augment.mirror.axis: any
  augment.rotation.wild_share: 0.5
quick short: { trainer.max_epochs: 4, context: short, augment.mirror.share: 0.5 }
quick invariant: { trainer.max_epochs: 4, preprocess: any_orientation, preprocess.rate_hz: 20 }
forest: { model: forest }
forest long:
  { model: forest, window: long, framing.smooth_s: 6.0, augment: mirror, loss: class_balanced }
forest invariant:
  { model: forest, preprocess: any_orientation, framing.smooth_s: 3.0, loss: class_balanced }
rocket short: { model: rocket, window: short, augment: mirror, loss: class_balanced }
rocket long:
  { model: rocket, window: long, framing.smooth_s: 6.0, augment: mirror, loss: class_balanced }
rocket: { model: rocket, framing.smooth_s: 3.0, loss: class_balanced }
ridge invariant: { model: ridge, preprocess: any_orientation, window: long, loss: class_balanced }
