# What a portfolio is chosen from: points in the space of sweeps/auto.yaml. The first is the default.
default: {}
muon: { training: quick }
muon mirrored: { training: quick, augment.mirror.share: 0.5 }
muon turned:
  training: quick
  preprocess.rate_hz: 20
  augment.mirror.share: 0.5
  augment.mirror.axis: any
  augment.rotation.wild_share: 0.5
muon invariant: { training: quick, preprocess: any_orientation, preprocess.rate_hz: 20 }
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
