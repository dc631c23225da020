# The rows of docs/papers.md. `minutes` is a rough cost of one seed on one core, and sets the order.
# `leaky`: the paper's split shares people, so the row runs again with split=holdout.
# `differs`: why the row is not a reproduction.
- paper: Bonetto
  model: Conv1D
  metric: accuracy
  published: 99.16
  leaky: true
  overrides: paper=bonetto
  minutes: 200
- paper: Bonetto
  model: CNN-LSTM
  metric: accuracy
  published: 99.36
  leaky: true
  overrides: paper=bonetto model=bonetto_cnn_lstm
  minutes: 400
- paper: Bonetto
  model: Conv1D
  metric: accuracy
  published: 99.16
  leaky: true
  overrides: paper=bonetto dataset=motionsense framing=window trainer.max_epochs=15
  differs: MotionSense for DLR; 15 of 400 epochs
  minutes: 2.5
- paper: Bevilacqua
  model: walking group
  metric: accuracy
  published: 97.0
  overrides: >-
    paper=bevilacqua preprocess.rate_hz=null framing.hop_s=1 trainer.batch_size=64
    trainer.max_epochs=10
  differs: five walks of DSADS for Otago's; 25 Hz, hop 1 s, batch 64; 10 of 150 epochs
  minutes: 3
- paper: Dhaka
  model: CNN_LSTM
  metric: accuracy
  published: 91.80
  overrides: paper=dhaka model=dhaka_cnn_lstm
  minutes: 22
- paper: Dhaka
  model: LSTM_CNN_DROPOUT
  metric: accuracy
  published: 92.96
  overrides: paper=dhaka model=dhaka_lstm_cnn_dropout
  minutes: 25
- paper: Dhaka
  model: LSTM_CNN
  metric: accuracy
  published: 95.35
  overrides: paper=dhaka
  minutes: 80
- paper: Gül
  model: attention, weighted loss
  metric: balanced_accuracy
  published: 92.30
  overrides: paper=gul
  minutes: 180
- paper: Gül
  model: sequence-to-sequence, weighted loss
  metric: timeline_balanced_accuracy
  published: 80.94
  overrides: paper=gul model=gul_s2s
  minutes: 200
- paper: Gül
  model: attention, weighted loss
  metric: balanced_accuracy
  published: 92.30
  overrides: paper=gul model.units=64 model.dense=64 trainer.max_epochs=15
  differs: 64 of 256 units; 15 of 80 epochs
  minutes: 5
- paper: Gül
  model: sequence-to-sequence, weighted loss
  metric: timeline_balanced_accuracy
  published: 80.94
  overrides: paper=gul model=gul_s2s model.units=64 model.dense=64 trainer.max_epochs=15
  differs: 64 of 256 units; 15 of 80 epochs
  minutes: 6
- paper: HATRNet
  model: 12 classes
  metric: accuracy
  published: 96.71
  leaky: true
  overrides: paper=hatrnet
  minutes: 900
- paper: HATRNet
  model: 12 classes
  metric: accuracy
  published: 96.71
  leaky: true
  overrides: model=hatrnet split=shuffled
  differs: our crops and recipe; 16 of 100 epochs
  minutes: 4
