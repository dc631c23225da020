"""Readers, and how their files are found, downloaded and cached."""
