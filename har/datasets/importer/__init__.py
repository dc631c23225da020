"""Users' own recordings, for `dataset=csv`, `audit` and `predict`. docs/own-data.md is the manual.

    files -> tables -> layout -> rows -> tracks -> units -> takes -> stretches at one rate

Columns are found by their names and units, and checked against physics. Every guess is noted, and
an ambiguous one stops with the mapping key that settles it.
"""
