"""Splitting subjects into folds, and scoring a model's predictions.

Start at `scoring.evaluate`, which turns a predictor and labelled recordings into an `Outcome`.
`outcome` pools the scores of many fits, from the confusion matrices of `metrics` and the bouts of
`events`. `splits` makes the folds, and `statistics` gives confidence intervals and paired tests.
"""
