"""Fitting one model in memory.

Start at `learner.Learner.fit`. `batches` cuts the training examples, and `lightning` trains a
network on them by its `recipe`. A head is fitted once, on their features.
"""
