"""The jobs behind `har.fit`, `har.load` and the rest. The commands call them too, and only print.

Start at `training.train`. docs/python.md is the manual.
"""
