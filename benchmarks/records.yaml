# The rows of "Against the records" in docs/results.md: each exam, with the models that sit it.
models:
  streamnet: model=streamnet
  streamnet, 3 s: model=streamnet model.context_s=3
  streamnet, any orientation: model=streamnet preprocess=any_orientation
  forest: model=forest
  forest, smoothed: model=forest framing.smooth_s=16.4 # as much context as streamnet
  TinyHAR: model=tinyhar
  DeepConvLSTM: model=deepconvlstm
# These get one seed, and as many epochs as fit into this many seconds on one core.
equal_budget: { TinyHAR: 180, DeepConvLSTM: 180 }
exams:
  - name: SBHAR, official test subjects
    overrides: dataset=sbhar
    models: &all [streamnet, "streamnet, 3 s", forest, "forest, smoothed", TinyHAR, DeepConvLSTM]
  - name: SBHAR, Gül's split
    overrides: dataset=sbhar split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
    models: *all
  - name: SBHAR, leaving one subject out
    overrides: dataset=sbhar split=loso
    seeds: 1
    models: ["streamnet, 3 s", streamnet, forest, "forest, smoothed", TinyHAR, DeepConvLSTM]
  - name: MotionSense, 5 folds
    overrides: dataset=motionsense split=kfold
    models: *all
  - name: DSADS, 5 folds
    overrides: dataset=dsads split=kfold
    models: *all
  - name: SBHAR, six classes
    overrides: dataset=sbhar dataset.classes=6
    models: &turned ["streamnet, any orientation", forest]
  - name: SBHAR to the Stuttgart phone
    overrides: dataset=sbhar test_dataset=stuttgart
    models: *turned
