"""Fitting one classifier with Lightning."""
