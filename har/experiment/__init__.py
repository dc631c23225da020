"""Running one configuration, from its data to its run folder.

Start at `run.run_experiment`. It takes a `Plan` from `plan.make_plan`, which checks the settings
against the data, trains and scores each fit through `fits`, and writes the scores through
`results`. `stored.Run` and `model.Model` are what the Python API hands to users.
"""
