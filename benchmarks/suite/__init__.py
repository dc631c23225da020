"""Small studies from real datasets, on which a search is judged. Start at `__main__.py`."""
