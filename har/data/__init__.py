"""Recordings and datasets in memory and on disk.

Start at `recording`. `store` writes a dataset as arrays, `cache` says where those are kept, and
`paging` works through arrays that are larger than memory.
"""
