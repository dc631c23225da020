"""What the commands share in the terminal: arguments, errors, progress and summaries.

A command such as `har/train.py` parses its arguments, then calls `har.api` under `command.guarded`,
which turns failures into a message and an exit code.
"""
