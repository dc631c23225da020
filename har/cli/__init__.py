"""The commands' work in the terminal: arguments, errors, progress and summaries.

A command such as `har/train.py` parses its arguments, then does its work under `guard.guarded`,
which turns failures into a message and an exit code. Start at `training.train`; `searching`,
`evaluating`, `predicting` and `adapting` do the same for their commands.
"""
