# Which sensor or device can be dropped? `each` stands for all those that the data has.
mode: compare
base: [model=streamnet]
space:
  dataset.without: { choices: [null, each] }
