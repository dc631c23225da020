# Made by `python -m benchmarks.suite portfolios`.
all: [rocket long, forest invariant, muon turned, ridge invariant, muon invariant, forest, forest long,
  rocket short, rocket, muon, muon mirrored]
without swimming: [rocket long, forest invariant, muon turned, muon invariant, ridge invariant, rocket,
  muon, forest, rocket short, muon mirrored, forest long]
without wisdm2019: [rocket long, muon turned, ridge invariant, forest, muon invariant, forest invariant,
  forest long, rocket short, rocket, muon, muon mirrored]
without umafall: [rocket long, forest invariant, ridge invariant, muon invariant, muon turned, forest,
  forest long, rocket short, rocket, muon, muon mirrored]
without spsw: [rocket long, forest invariant, muon turned, muon invariant, ridge invariant, rocket short,
  forest long, forest, rocket, muon, muon mirrored]
without weda_fall: [rocket long, forest invariant, muon turned, muon invariant, ridge invariant, forest,
  forest long, rocket short, rocket, muon, muon mirrored]
without sbhar: [rocket long, forest invariant, muon turned, ridge invariant, muon invariant, forest, forest
    long, rocket short, rocket, muon, muon mirrored]
without daphnet: [rocket long, forest invariant, muon turned, ridge invariant, muon invariant, forest,
  forest long, rocket short, rocket, muon, muon mirrored]
