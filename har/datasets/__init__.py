"""Datasets: finding, downloading, reading and caching labelled recordings.

Start at `loading.load_dataset`, which turns a dataset's name into a `Dataset`. A published dataset
has a module with a `READER` (`sbhar` is a plain example), or a YAML file in `described`. `reader`
has what they share. Users' own files go to `har.importer`. `demo` is simulated.
"""
