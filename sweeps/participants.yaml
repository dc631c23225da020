# Would more people help? Fewer and fewer train, and the same ones are tested.
mode: compare
base: [model=streamnet]
space:
  split.train_share: { choices: [0.125, 0.25, 0.5, 1.0] }
  split.train_draw: { choices: [0, 1, 2] } # who they are matters most when they are few
