"""Recordings and datasets in memory and on disk. Start at `recording`."""
