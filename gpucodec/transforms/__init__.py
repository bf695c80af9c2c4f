"""Transforms over the last two axes, with any axes before them. Each runs where its argument lives.

Colour functions take channels along the last axis instead. Results are float32, unless the
argument is float64 or complex.

Examples
--------
>>> import numpy as np
>>> from gpucodec import transforms
>>> x = np.arange(60.0).reshape(6, 10)
>>> bool(np.allclose(transforms.idwt(transforms.dwt(x)), x))
True
"""

from gpucodec.transforms.blocks import block_transform, dct, dft, idct, idft, iklt, iwht, klt, wht
from gpucodec.transforms.colour import from_colour, to_colour, to_lab
from gpucodec.transforms.lowrank import isvd, svd
from gpucodec.transforms.matrices import (
    basis_images,
    dct_matrix,
    dft_matrix,
    real_dft_matrix,
    wht_matrix,
)
from gpucodec.transforms.prediction import difference_image, predict
from gpucodec.transforms.sampling import downsample, upsample
from gpucodec.transforms.wavelets import dwt, idwt, subbands

__all__ = [
    "basis_images",
    "block_transform",
    "dct",
    "dct_matrix",
    "dft",
    "dft_matrix",
    "difference_image",
    "downsample",
    "dwt",
    "from_colour",
    "idct",
    "idft",
    "idwt",
    "iklt",
    "isvd",
    "iwht",
    "klt",
    "predict",
    "real_dft_matrix",
    "subbands",
    "svd",
    "to_colour",
    "to_lab",
    "upsample",
    "wht",
    "wht_matrix",
]
