"""Lossy coding with a bound on the error of every sample."""

from gpucodec.codecs.bounded.codec import Bounded

__all__ = ["Bounded"]
