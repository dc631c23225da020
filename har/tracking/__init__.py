"""The mirror of run folders in MLflow.

Start at `publisher`, the thread that hands records to `mirror`. That finds each record's MLflow
run, and `row` fills it in as `view` describes. A server sees only the copy that `nameless` makes.
"""
