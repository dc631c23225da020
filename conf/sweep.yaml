# What every search starts from. A file in sweeps/ adds to it, and `sweep.KEY=` beats both.
name: null # null: made from the settings, so that the same command resumes
mode: search # compare tests every cell of a grid, in full, and names no winner
sampler: random # or tpe, or grid, which runs each cell once
base: [] # overrides that apply to every trial
space: {}
objective: val/macro_f1 # on the timeline, where the model, framing or rate varies
cost: null # latency or size: a second objective
margin: 0.0 # by which a trial must beat the defaults to replace them
skip_unusable: false # drop choices that cannot work on the data, rather than refuse the search
keep_default: true # until several validation people speak against it
ensemble: 1 # the most trials that the winner may average
portfolio: [] # points to try first, after the defaults
inner_folds: auto # 3 where fewer than 4 people would validate, and else 1
race: true # a trial gets its next fold only while it can still matter
trials: 27
minutes: null
refit_in_time: false # the minutes include the winner's refit and test
longest_trial: null # as a share of the minutes; a trial that would take longer is given up
engine: local # or ray
workers: null # null: one per GPU, or one per core that has 2 GB of memory
hang_minutes: 10 # a trial that makes no progress for this long fails
fidelity: 0.25 # the share of trainer.max_epochs that a trial trains for
stages:
  - { name: coarse, share: 0.6 }
  - { name: fine, share: 0.4, narrow_to_best: 0.25 }
finalists:
  count: 3
  seeds: 2
  fidelity: null # null: that of the other trials
pruning:
  name: median # or halving, hyperband, none
  startup_trials: 4
  warmup_epochs: 1
  reduction: 3
