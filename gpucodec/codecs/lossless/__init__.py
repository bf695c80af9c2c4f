"""Exact coding: reversible colour, then the 5/3 wavelet or a predictor, whichever is smaller."""

from gpucodec.codecs.lossless.codec import Lossless

__all__ = ["Lossless"]
