"""Users' own recordings, for `dataset=csv`, `audit` and `predict`. docs/own-data.md is the manual.

A track is one sensor's x, y and z over time. A take is the tracks that were recorded together.
Start at `read.read_takes`, which calls the folders from `files` on in turn. Each line here imports
only from the lines above it:

    folders   the files under a folder, through its links
    source    the files of a folder or an archive, as bytes or text
    rules/    the mapping file, known names and units, limits, and what the user is told
    time/     dates, ticks and stamps -> seconds on an even clock, with short dropouts bridged
    files/    files -> tables, whatever their format
    columns/  what a table's columns mean, and its cells as arrays
    tracks/   rows -> a track for each sensor -> takes, with their subjects
    units/    one sensor and unit for a device's columns, in all its files
    labels/   diaries and annotations -> spans on each take's clock
    supposing stand-ins for open answers, so that one refusal has all questions
    read      a path or a data frame -> settled takes
    dataset   takes -> a `Dataset` at one rate, cached on disk; `arrays` makes one from memory
    earlier   the mapping that reads files as an earlier release did, for the work that it stored

Every decision is noted, and an ambiguous one stops with the mapping key that settles it.
"""
