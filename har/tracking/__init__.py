"""Run folders, and their mirror in MLflow.

Start at `record.Record`, the folder of one run, fit, trial or search. `view` says how a record
looks in MLflow, `mirror` puts it there, and `publisher` does that from a thread. A server
sees only the copy that `nameless` makes. `lookup` finds what a `RUN` argument names, and `shipping`
writes a model that MLflow can serve.
"""
