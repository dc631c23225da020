"""Searching for settings on validation subjects."""
