# The rows of docs/papers.md, by table. `minutes` is a rough cost of one seed on one core.
reproductions:
  - {name: "Dhaka, CNN_LSTM", published: 91.80, minutes: 11, overrides: paper=dhaka model=dhaka_cnn_lstm}
  - {name: "Dhaka, LSTM_CNN_DROPOUT", published: 92.96, minutes: 11, overrides: paper=dhaka model=dhaka_lstm_cnn_dropout}
  - {name: "Dhaka, LSTM_CNN", published: 95.35, minutes: 25, overrides: paper=dhaka model=dhaka_lstm_cnn}
  - {name: "Gül, attention", metric: balanced_accuracy, published: 92.30, minutes: 55, overrides: paper=gul}
  - {name: "Gül, sequence-to-sequence", metric: timeline_balanced_accuracy, published: 80.94, minutes: 55, overrides: paper=gul model=gul_s2s}
experiments:
  - name: Dhaka, CNN_LSTM, windows inside spans
    published: 91.80
    minutes: 9
    overrides: paper=dhaka model=dhaka_cnn_lstm framing.inside_spans=true
  - name: Dhaka, CNN_LSTM, whose LSTMs read time
    published: 91.80
    minutes: 9
    overrides: paper=dhaka model=dhaka_cnn_lstm model.keep_time=true
