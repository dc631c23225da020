"""Searching for settings on validation subjects, and comparing the cells of a grid.

Start at `base.BaseSearch.run`, then read `search.Search`. A point is one value for each key of the
`space`, and a trial trains one point. `proposing` says which is next, `trials` runs them on an
engine's workers, and `study` keeps them in Optuna. Each hands over a `Candidate`, among which
`judge` chooses the winner. `compare` tests every cell instead.
"""
