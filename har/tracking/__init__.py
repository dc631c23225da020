"""Run folders, and their mirror in MLflow.

Start at `record`, which is a folder on disk. `view` says how a record looks in MLflow, `mirror`
puts it there, and `publisher` does that from a thread. `lookup` finds what a `RUN` argument names.
"""
