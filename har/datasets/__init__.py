"""Datasets: finding, downloading, reading and caching labelled recordings.

Start at `loading.load_dataset`, which turns a dataset's name into a `Dataset`. A published dataset
has a module with a `READER` (`sbhar` is a plain example), or a YAML file in `described`. Users' own
files go through `own_data` to `importer`, and data in memory through `arrays`. `demo` is simulated.
"""
