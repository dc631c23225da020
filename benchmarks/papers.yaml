# The rows of docs/papers.md, by table. `minutes` is a rough cost of one seed on one core.
reproductions:
  - {name: "Dhaka, CNN_LSTM", published: 91.80, minutes: 15, overrides: paper=dhaka model=dhaka_cnn_lstm}
  - {name: "Dhaka, LSTM_CNN_DROPOUT", published: 92.96, minutes: 11, overrides: paper=dhaka model=dhaka_lstm_cnn_dropout}
  - {name: "Dhaka, LSTM_CNN", published: 95.35, minutes: 25, overrides: paper=dhaka model=dhaka_lstm_cnn}
  - {name: "Gül, attention", metric: balanced_accuracy, published: 92.30, minutes: 55, overrides: paper=gul}
  - {name: "Gül, sequence-to-sequence", metric: timeline_balanced_accuracy, published: 80.94, minutes: 70, overrides: paper=gul model=gul_s2s}
stand-ins:
  - name: HATRNet, literal, shortened
    published: 96.71
    minutes: 55
    overrides: paper=hatrnet trainer.max_epochs=12
  - name: HATRNet, our crops and recipe
    published: 96.71
    minutes: 2
    overrides: model=hatrnet split=shuffled
  - name: Bonetto, Conv1D
    published: 99.16
    minutes: 3
    overrides: paper=bonetto dataset=motionsense framing=window trainer.patience=10
  - name: Bonetto, CNN-LSTM
    published: 99.36
    minutes: 4
    overrides: paper=bonetto dataset=motionsense framing=window trainer.patience=10 model=bonetto_cnn_lstm
  - name: Bonetto, Conv1D on the LSTM autoencoder's code
    published: 98.75
    minutes: 5
    overrides: paper=bonetto dataset=motionsense framing=window trainer.patience=10 autoencoder=lstm
  - name: Bevilacqua
    published: 97.0
    minutes: 5
    overrides: paper=bevilacqua preprocess.rate_hz=null framing.hop_s=1 trainer.batch_size=64 trainer.patience=10
experiments:
  - name: Dhaka, CNN_LSTM, windows inside spans
    published: 91.8
    minutes: 9
    overrides: paper=dhaka model=dhaka_cnn_lstm framing.inside_spans=true
  - name: Dhaka, CNN_LSTM, in float32, on every second channel
    published: 91.8
    minutes: 10
    overrides: paper=dhaka model=dhaka_cnn_lstm trainer.mixed_precision=false model.channel_stride=2
  - name: Dhaka, CNN_LSTM, whose LSTMs read time
    published: 91.8
    minutes: 9
    overrides: paper=dhaka model=dhaka_cnn_lstm model.keep_time=true
  - name: Dhaka, LSTM_CNN_DROPOUT, windows inside spans
    published: 92.96
    minutes: 10
    overrides: paper=dhaka model=dhaka_lstm_cnn_dropout framing.inside_spans=true
  - name: Dhaka, LSTM_CNN, windows inside spans
    published: 95.35
    minutes: 15
    overrides: paper=dhaka model=dhaka_lstm_cnn framing.inside_spans=true
  - name: Bevilacqua, people seen in training
    published: 97.0
    minutes: 1
    overrides: paper=bevilacqua preprocess.rate_hz=null framing.hop_s=1 trainer.batch_size=64 trainer.patience=10 split=shuffled
  - name: A forest on Bevilacqua's windows
    published: 97.0
    minutes: 1
    overrides: paper=bevilacqua preprocess.rate_hz=null framing.hop_s=1 model=forest trainer.max_epochs=4
same people:
  - name: Bonetto, CNN-LSTM
    metric: timeline_macro_f1
    minutes: 5
    overrides: paper=bonetto model=bonetto_cnn_lstm dataset=sbhar framing=window trainer.patience=10 split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
  - name: Bevilacqua
    metric: timeline_macro_f1
    minutes: 5
    overrides: model=bevilacqua preprocess=none optimizer.lr=0.005 trainer.max_epochs=150 trainer.patience=10 split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
  - name: Dhaka, LSTM_CNN
    metric: timeline_macro_f1
    minutes: 18
    overrides: paper=dhaka trainer.patience=10 split.val=[28,29,30] split.test=[22,23,24,25,26,27]
  - name: Gül, attention
    metric: timeline_macro_f1
    minutes: 55
    overrides: paper=gul
  - name: HATRNet, our crops and recipe
    metric: timeline_macro_f1
    minutes: 2
    overrides: model=hatrnet split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
  - name: "`streamnet`"
    metric: timeline_macro_f1
    minutes: 1
    overrides: model=streamnet split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
  - name: "`forest`"
    metric: timeline_macro_f1
    minutes: 1
    overrides: model=forest split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
  - name: The search's winner
    metric: timeline_macro_f1
    minutes: 6
    overrides: sweep=auto sweep.minutes=5 sweep.workers=1 split=subjects split.val=[28,29,30] split.test=[22,23,24,25,26,27]
