"""Measures of the differences between samples."""

import math
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array, beside, namespace, on_gpu, to_host
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import CodecError
from gpucodec.typing import Array, ArrayLike

_PIECE = 1 << 18  # Samples handled at once on the host, to stay in its cache.


def pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """Two arrays of one shape, on the GPU if either is."""
    a, b = as_array(a), as_array(b)
    if a.shape != b.shape or a.size == 0:
        raise CodecError(f"images of shapes {a.shape} and {b.shape} cannot be compared")
    model = a if on_gpu(a) else b
    return beside(a, model), beside(b, model)


def each(measure: Any, a: Any, b: Any, batch: bool | None, **options: Any) -> float | Array:
    """Apply measure(a, b) to one pair of images, or to each pair in a batch.

    A batch is a list of images or an array of four axes. Its results are an array, where it lives.
    """
    listed = isinstance(a, list | tuple) and len(a) > 0 and as_array(a[0]).ndim >= 2
    if not listed:
        a, b = pair(a, b)
        if not (a.ndim == 4 if batch is None else batch):
            return float(measure(a, b, **options))
    if len(a) != len(b):
        raise CodecError(f"batches of {len(a)} and {len(b)} images cannot be compared")
    pairs = [pair(a[i], b[i]) for i in range(len(a))]
    return namespace(pairs[0][0]).asarray(
        np.array([float(measure(x, y, **options)) for x, y in pairs])
    )


def peak_of(original: Array, data_range: float | None) -> float:
    """255 for uint8, and otherwise the original's own range, unless `data_range` is given."""
    if data_range is not None:
        return validate.positive("data_range", data_range)
    return 255.0 if original.dtype == np.uint8 else float(original.max()) - float(original.min())


def decibels(peak: float, mean_square: float) -> float:
    """10 log10(peak² / mean_square), which is infinite for no error."""
    if mean_square == 0:
        return math.inf
    return 10 * math.log10(peak * peak / mean_square) if peak else -math.inf


def _mean_square(a: Array, b: Array | None = None) -> float:
    """Exact for integers of up to 16 bits, so that every device agrees."""
    exact = all(x is None or (x.dtype.kind in "iu" and x.dtype.itemsize <= 2) for x in (a, b))
    a, b = a.reshape(-1), None if b is None else b.reshape(-1)
    piece = _PIECE << 6 * on_gpu(a)
    total = 0
    for start in range(0, a.size, piece):
        part = a[start : start + piece].astype(np.int64 if exact else np.float64)
        if b is not None:
            part -= b[start : start + piece].astype(part.dtype)
        total += to_host((part * part).sum()).item()
    return float(total / a.size)


def mean_squares(a, b):
    return [_mean_square(x, y) for x, y in zip(a, b)]


@where_it_lives
def mse(a: ArrayLike, b: ArrayLike, *, batch: bool | None = None) -> float | Array:
    """The mean squared error.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        In squared sample units; an array for a batch.
    """
    return each(_mean_square, a, b, batch)


@where_it_lives
def rmse(a: ArrayLike, b: ArrayLike, *, batch: bool | None = None) -> float | Array:
    """The root of the mean squared error.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        In sample units; an array for a batch.
    """
    return mse(a, b, batch=batch) ** 0.5


@where_it_lives
def max_error(a: ArrayLike, b: ArrayLike, *, batch: bool | None = None) -> float | Array:
    """The largest difference between two samples.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        In sample units; an array for a batch.
    """
    return each(lambda x, y: abs(x.astype(np.float64) - y.astype(np.float64)).max(), a, b, batch)


@where_it_lives
def snr(a: ArrayLike, b: ArrayLike, *, batch: bool | None = None) -> float | Array:
    """The mean square of the original, `a`, over the mean squared error, in dB.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        In dB; an array for a batch.
    """
    return each(lambda x, y: decibels(_mean_square(x) ** 0.5, _mean_square(x, y)), a, b, batch)


@where_it_lives
def psnr(
    a: ArrayLike, b: ArrayLike, data_range: float | None = None, *, batch: bool | None = None
) -> float | Array:
    """The peak signal-to-noise ratio of `b` over all samples, in dB; infinite if it equals `a`.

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
    return each(lambda x, y: decibels(peak_of(x, data_range), _mean_square(x, y)), a, b, batch)
