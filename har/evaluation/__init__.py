"""Splitting people, and scoring and drawing predictions."""
