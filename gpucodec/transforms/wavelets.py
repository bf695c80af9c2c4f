"""Wavelets by lifting: any size, no growth, and scaled to be nearly or exactly orthonormal."""

from math import sqrt
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.dwt import lift
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.transforms.planes import as_planes
from gpucodec.typing import Array, ArrayLike

_ROOT2, _ROOT3, _K97 = sqrt(2), sqrt(3), 1.1496043988602418
_K4 = (3 - _ROOT3) / _ROOT2
# Four steps' weights for the neighbours before and after, then the gains; see
# native/classical/dwt.hpp.
SCHEMES = {
    "cdf97": [
        *[
            (w, w)
            for w in (-1.586134342059924, -0.052980118572961, 0.882911075530934, 0.443506852043971)
        ],
        (_K97, 1 / _K97),
    ],
    "cdf53": [(-0.5, -0.5), (0.25, 0.25), (0, 0), (0, 0), (_ROOT2, 1 / _ROOT2)],
    "haar": [(-1, 0), (0, 0.5), (0, 0), (0, 0), (_ROOT2, 1 / _ROOT2)],
    # Daubechies' four-tap filter, which PyWavelets calls "db2".
    "db4": [
        (0, 0),
        (1 / _ROOT3, 0),
        ((3 * _ROOT3 - 6) / 4, -_ROOT3 / 4),
        (0, 1 / 3),
        (_K4, 1 / _K4),
    ],
}


def _lift(x: Any, wavelet: str, levels: int, inverse: bool) -> Array:
    x = as_planes(x)
    if x.dtype.kind == "c":
        raise UnsupportedError("wavelets take real samples")
    scheme = np.array(SCHEMES[validate.choice("wavelet", wavelet, SCHEMES)], np.float64)
    return lift(x, scheme, validate.integer("levels", levels, 0), inverse)


@where_it_lives
def dwt(x: ArrayLike, wavelet: str = "cdf97", levels: int = 5) -> Array:
    """The wavelet transform, as one array of the input's shape with the low band at top left.

    `wavelet` is "cdf97", "cdf53", "haar" or "db4" (four taps). A low half takes the odd sample of
    an odd length. The CDF filters have whole-sample symmetric edges.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    wavelet : {"cdf97", "cdf53", "haar", "db4"}
        The filter.
    levels : int
        How many times the low band is split.

    Returns
    -------
    array
        The coefficients, in the shape of `x`.
    """
    return _lift(x, wavelet, levels, False)


@where_it_lives
def idwt(c: ArrayLike, wavelet: str = "cdf97", levels: int = 5) -> Array:
    """The inverse of `dwt`.

    Parameters
    ----------
    c : array_like
        Coefficients, (..., H, W).
    wavelet : {"cdf97", "cdf53", "haar", "db4"}
        The filter.
    levels : int
        How many times the low band is split.

    Returns
    -------
    array
        The samples, in the shape of `c`.
    """
    return _lift(c, wavelet, levels, True)


def subbands(shape: tuple[int, ...], levels: int = 5) -> dict[str, tuple[slice, slice]]:
    """The rows and columns of each band of `dwt` that is not empty, coarsest first.

    Names are like "LL5" and "HL1": high along the rows and low down the columns, at level 1.

    Parameters
    ----------
    shape : tuple of int
        Its last two are the picture's sides.
    levels : int
        How many times the low band is split.

    Returns
    -------
    dict
        Two slices for each name.
    """
    height, width = shape[-2:]
    bands: dict[str, tuple[slice, slice]] = {}
    levels = min(levels, (max(height, width) - 1).bit_length())
    for level in range(1, levels + 1):
        rows, columns = (height + 1) // 2, (width + 1) // 2
        down, across = (
            {"L": slice(0, rows), "H": slice(rows, height)},
            {"L": slice(0, columns), "H": slice(columns, width)},
        )
        bands |= {f"{a}{d}{level}": (down[d], across[a]) for a, d in ("HH", "LH", "HL")}
        height, width = rows, columns
    bands[f"LL{levels}"] = slice(0, height), slice(0, width)
    return {
        name: band for name, band in reversed(bands.items()) if all(s.stop > s.start for s in band)
    }
