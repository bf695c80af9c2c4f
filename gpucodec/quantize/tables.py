"""The quantisation tables of Annex K of the JPEG standard, and their scaling."""

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate

# fmt: off
_LUMINANCE = np.array([
    [16, 11, 10, 16,  24,  40,  51,  61],
    [12, 12, 14, 19,  26,  58,  60,  55],
    [14, 13, 16, 24,  40,  57,  69,  56],
    [14, 17, 22, 29,  51,  87,  80,  62],
    [18, 22, 37, 56,  68, 109, 103,  77],
    [24, 35, 55, 64,  81, 104, 113,  92],
    [49, 64, 78, 87, 103, 121, 120, 101],
    [72, 92, 95, 98, 112, 100, 103,  99],
])
_CHROMINANCE = np.pad([
    [17, 18, 24, 47],
    [18, 21, 26, 66],
    [24, 26, 56, 99],
    [47, 66, 99, 99],
], (0, 4), constant_values=99)
# fmt: on


def jpeg_table(quality: float = 50, *, chroma: bool = False) -> NDArray[np.uint16]:
    """The quantisation table that libjpeg uses at a quality from 1 to 100.

    Parameters
    ----------
    quality : float
        50 gives the standard's own table.
    chroma : bool
        The table for Cb and Cr, and not that for Y.

    Returns
    -------
    numpy.ndarray
        (8, 8) steps from 1 to 255, in natural order.
    """
    quality = validate.number("quality", quality, 1, 100)
    scale = 5000 // quality if quality < 50 else 200 - 2 * quality
    base = _CHROMINANCE if chroma else _LUMINANCE
    return np.array(((scale * base + 50) // 100).clip(1, 255), np.uint16)


def loss_table(factor: float, *, chroma: bool = False) -> NDArray[np.float64]:
    """The standard's 8 x 8 quantisation table times a loss factor, neither rounded nor limited.

    Parameters
    ----------
    factor : float
        Above 0.
    chroma : bool
        The table for Cb and Cr, and not that for Y.

    Returns
    -------
    numpy.ndarray
        (8, 8) steps, in natural order.
    """
    return validate.positive("loss", factor) * (_CHROMINANCE if chroma else _LUMINANCE).astype(
        np.float64
    )
