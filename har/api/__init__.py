"""`har.fit` and `har.tune`: training and searching from Python, on data in memory.

Start at `training.fit` and `training.tune`. `arguments` turns a call into the command line that
means the same, and the other modules show progress. docs/python.md is the manual.
"""
