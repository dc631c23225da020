"""Using a trained model. Nothing here imports Lightning or MLflow.

Start at `classifier.Classifier`: a network with its preprocessing, which `bundle` saves and loads.
`timeline` gives probabilities for every sample, `file_labeller` turns a user's recordings into
labelled intervals, and `evaluating` scores a model on a dataset.
"""
