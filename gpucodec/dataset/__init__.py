"""Whole data sets: compressing, restoring and verifying them.

The destination may hold the only copy of an image. docs/storage.md gives the rules that follow from
that. A run goes `sources`, `planning`, `transcode`, `outputs`, and commits through the `index`.
"""
