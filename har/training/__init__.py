"""Fitting one classifier in memory, with Lightning or, for some models, scikit-learn.

Start at `fit.fit`, which takes a `spec.FitSpec` and recordings. `batches` cuts the training
batches, `lightning_fit` and `estimators` run the epochs, and `selection` picks the epoch to keep.
`adapting` fits a stored model to a few seconds of new labels.
"""
