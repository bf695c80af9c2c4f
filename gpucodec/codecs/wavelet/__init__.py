"""Lossy coding with the CDF 9/7 wavelet."""

from gpucodec.codecs.wavelet.codec import Wavelet

__all__ = ["Wavelet"]
