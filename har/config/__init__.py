"""Turning the command line and YAML files into checked settings.

Start at `settings.Settings`, which lists the keys of a run, and `compose.compose_config`, which
fills them in with Hydra. `sweep_settings` and `sweep` do the same for a search. `stored` keeps
earlier runs and searches usable after the defaults change.
"""
