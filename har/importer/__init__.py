"""Users' own recordings, for `dataset=csv`, `audit` and `predict`. docs/own-data.md is the manual.

A track is one sensor's x, y and z over time. A take is the tracks that were recorded together.
Start at `read.read_path`, which goes through these steps in turn:

    open      finding, formats       files -> tables, whatever their format
    describe  layout, statements     what the columns mean, and what the title rows say
    read      rows, track_reading    tables -> a track for each sensor, in the file's own unit
    group     grouping, paths        tracks -> takes, with their subjects
    decide    decisions, sensors     one sensor and unit for a device's columns, in all its files
    label     labelling              diaries and annotations -> spans on each take's clock

`takes` then yields signal at one rate, and `dataset` writes it to disk. Every decision is noted,
and an ambiguous one stops with the mapping key that settles it.
"""
