"""Searching for settings on validation subjects, and comparing the cells of a grid.

Start at `preparing.prepare_search`, which turns a command line into a search, then read
`base.BaseSearch.run` and `search.Search`. A point is one value for each key of the `space`, and a
trial trains one point. `stages` proposes trials, `trials` runs them on an engine's workers,
`study` keeps them in Optuna, and `judge` chooses the winner. `compare` tests every cell instead.
"""
