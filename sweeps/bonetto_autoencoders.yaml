# Each of Bonetto and Rigotto's autoencoders, with each classifier that can read its frozen code.
# Without DLR, add `dataset=motionsense framing=window`. For unseen people, add `split=holdout`.
mode: compare
base: [paper=bonetto]
space:
  classifier:
    variants:
      conv1d: [model=bonetto_conv1d]
      svm_l1: [model=svm, optimizer=none, model.penalty=l1]
      svm_l2: [model=svm, optimizer=none, model.penalty=l2]
      svm_elastic_net: [model=svm, optimizer=none, model.penalty=elasticnet]
      logistic_l1: [model=logistic, optimizer=none, model.penalty=l1]
      logistic_l2: [model=logistic, optimizer=none, model.penalty=l2]
      logistic_elastic_net: [model=logistic, optimizer=none, model.penalty=elasticnet]
      cnn_lstm: [model=bonetto_cnn_lstm]
      gru: [model=bonetto_gru]
      lstm: [model=bonetto_lstm]
  autoencoder: { choices: [cnn, lstm, cnn_lstm] }
