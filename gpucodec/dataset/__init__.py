"""Whole data sets: compressing, restoring, verifying and reading them."""
