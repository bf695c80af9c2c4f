"""Entropy coders, which run on the host."""
