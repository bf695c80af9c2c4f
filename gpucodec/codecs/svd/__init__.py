"""Low-rank coding: each channel as quantised, entropy-coded singular vectors.

A term's two vectors are both multiplied by its singular value. An error in either then costs the
same in the picture, so one step serves them all.
"""

from gpucodec.codecs.svd.codec import Svd

__all__ = ["Svd"]
