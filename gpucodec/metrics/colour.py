"""The CIEDE2000 colour difference."""

from math import pi, radians
from typing import cast

import numpy as np

from gpucodec.backends.arrays import like, namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.metrics.distortion import decibels_of, each, extremes, pair, peaks_of, stack_squares
from gpucodec.transforms.colour import to_lab
from gpucodec.typing import Array, ArrayLike

_PIECE = 1 << 15  # Pixels handled at once on the host, to stay in its cache.


def _saturation(chroma: Array) -> Array:
    cube = chroma * chroma * chroma
    seventh = cube * cube * chroma
    return namespace(chroma).sqrt(seventh / (seventh + 25.0**7))


def _ciede2000(first: Array, second: Array) -> Array:
    """After Sharma, Wu and Dalal's notes on the formula (2005)."""
    xp = namespace(first)
    (l1, a1, b1), (l2, a2, b2) = ([lab[:, c].copy() for c in range(3)] for lab in (first, second))
    stretch = 1.5 - _saturation((xp.sqrt(a1 * a1 + b1 * b1) + xp.sqrt(a2 * a2 + b2 * b2)) / 2) / 2
    a1, a2 = a1 * stretch, a2 * stretch
    c1, c2 = xp.sqrt(a1 * a1 + b1 * b1), xp.sqrt(a2 * a2 + b2 * b2)
    h1 = xp.arctan2(b1, a1)
    turn = xp.arctan2(a1 * b2 - a2 * b1, a1 * a2 + b1 * b2)  # The shorter way round.
    hue = h1 + turn / 2
    hue = xp.where(hue < 0, hue + 2 * pi, hue)
    chroma, grey = (c1 + c2) / 2, ((l1 + l2) / 2 - 50) ** 2
    t = (
        1
        - 0.17 * xp.cos(hue - radians(30))
        + 0.24 * xp.cos(2 * hue)
        + 0.32 * xp.cos(3 * hue + radians(6))
        - 0.2 * xp.cos(4 * hue - radians(63))
    )
    lightness = (l2 - l1) / (1 + 0.015 * grey / xp.sqrt(20 + grey))
    radial = (c2 - c1) / (1 + 0.045 * chroma)
    angular = 2 * xp.sqrt(c1 * c2) * xp.sin(turn / 2) / (1 + 0.015 * chroma * t)
    rotation = (
        -2
        * _saturation(chroma)
        * xp.sin(radians(60) * xp.exp(-(((hue - radians(275)) / radians(25)) ** 2)))
    )
    return xp.sqrt(
        xp.maximum(lightness**2 + radial**2 + angular**2 + rotation * radial * angular, 0)
    )


@where_it_lives
def delta_e(a: ArrayLike, b: ArrayLike, data_range: float | None = None) -> Array:
    """The CIEDE2000 difference at each pixel of two sRGB or grey images, or batches of them.

    Types other than uint8 are scaled from 0 to `data_range`; by default, from the original's range.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    data_range : float, optional
        The peak. The default is 255 for uint8, and otherwise the range of `a`.

    Returns
    -------
    array
        The images' shape, less the channel axis.
    """
    a, b = pair(a, b)
    return cast(Array, _differences(a[None], b[None], data_range)[0])


def _differences(a: Array, b: Array, data_range: float | None) -> Array:
    """For stacks, each image of which has its own range."""
    if a.ndim < 3 or (a.ndim > 3 and a.shape[-1] not in (1, 3)):
        raise UnsupportedError(
            f"colour differences need grey or RGB images, not shape {a.shape[1:]}"
        )
    xp, channels = namespace(a), a.shape[-1] if a.ndim > 3 else 1
    lows = np.zeros(len(a)) if a.dtype == np.uint8 or data_range else extremes(a)[0]
    peaks = peaks_of(a, data_range)
    low, gain = (
        like(own[:, None, None], a, np.float64) for own in (lows, 255 / np.where(peaks, peaks, 1))
    )
    as_stored = a.dtype == b.dtype == np.uint8 and peaks[0] == 255
    first, second = (own.reshape(len(a), -1, channels) for own in (a, b))
    piece = _PIECE if xp is np else _PIECE << 8

    def lab(pixels: Array) -> Array:
        pixels = pixels.repeat(3, axis=2) if channels == 1 else pixels
        return to_lab(pixels if as_stored else (pixels.astype(np.float64) - low) * gain).reshape(
            -1, 3
        )

    parts = [
        _ciede2000(lab(first[:, i : i + piece]), lab(second[:, i : i + piece])).reshape(len(a), -1)
        for i in range(0, first.shape[1], piece)
    ]
    return xp.concatenate(parts, axis=1).reshape(a.shape[: max(3, a.ndim - 1)])


@where_it_lives
def delta_e_psnr(
    a: ArrayLike, b: ArrayLike, data_range: float | None = None, *, batch: bool | None = None
) -> float | Array:
    """10 log10(255² / mean(ΔE²)), for the CIEDE2000 difference ΔE.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    data_range : float, optional
        The peak. The default is 255 for uint8, and otherwise the range of `a`.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        In dB; an array for a batch.
    """
    return each(
        lambda x, y: decibels_of(255, stack_squares(_differences(x, y, data_range))), a, b, batch
    )
