"""Comparisons with other libraries, and the fitting of the built-in models."""
