"""Measures of the differences between samples."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import alike, as_array, beside, namespace, on_gpu, stacked, to_host
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import CodecError
from gpucodec.typing import Array, ArrayLike

_PIECE = 1 << 17  # Samples handled at once on the host, to stay in its cache.


def pair(a: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """Two arrays of one shape, on the GPU if either is."""
    a, b = as_array(a), as_array(b)
    if a.shape != b.shape or a.size == 0:
        raise CodecError(f"images of shapes {a.shape} and {b.shape} cannot be compared")
    model = a if on_gpu(a) else b
    return beside(a, model), beside(b, model)


def in_stacks(measure: Callable[..., Any], *batches: Any) -> NDArray[np.float64]:
    """Apply a measure of stacks to arrays or to sequences. The results are on the host."""
    if hasattr(batches[0], "ndim") and all(hasattr(batch, "ndim") for batch in batches):
        count = max(
            1, (_PIECE << 7 * on_gpu(batches[0])) // (batches[0].size // len(batches[0]) or 1)
        )
        starts = range(0, len(batches[0]), count)
        return np.concatenate([measure(*(own[i : i + count] for own in batches)) for i in starts])
    lists: list[list[Any]] = [
        [own if type(own) is np.ndarray else as_array(own) for own in batch] for batch in batches
    ]
    kinds = [
        [(own.shape, own.dtype, type(own) is np.ndarray or own.device.id + 2) for own in batch]
        for batch in lists
    ]
    results = np.empty(len(lists[0]))
    for places in alike(zip(*kinds, strict=True)):
        first = [batch[places[0]] for batch in lists]
        model = next(filter(on_gpu, first), first[0])
        count = max(1, (_PIECE << 7 * on_gpu(model)) // (model.size or 1))
        for some in (places[i : i + count] for i in range(0, len(places), count)):
            stacks = [beside(stacked([batch[i] for i in some]), model) for batch in lists]
            results[some] = where_it_lives(measure)(*stacks)
    return results


def each(
    measure: Callable[[Array, Array], Any], a: Any, b: Any, batch: bool | None
) -> float | Array:
    """Apply a measure of two stacks to one pair of images, or to each pair in a batch.

    A batch is a list of images or an array of four axes. Its results are an array, where it lives.
    """
    listed = isinstance(a, list | tuple) and len(a) > 0 and as_array(a[0]).ndim >= 2
    if not listed:
        a, b = pair(a, b)
        if not (a.ndim == 4 if batch is None else batch):
            return float(measure(a[None], b[None])[0])
    if len(a) != len(b):
        raise CodecError(f"batches of {len(a)} and {len(b)} images cannot be compared")

    def checked(first: Array, second: Array) -> Any:
        pair(first[0, ...], second[0, ...])
        return measure(first, second)

    others = [b[i] for i in range(len(b))] if listed else b
    return beside(in_stacks(checked, a, others), pair(a[0], b[0])[0])


def peaks_of(originals: Array, data_range: float | None) -> NDArray[np.float64]:
    """For each of a stack: `data_range`; or 255 for uint8, and otherwise its own range."""
    if data_range is not None or originals.dtype == np.uint8:
        peak = 255.0 if data_range is None else validate.positive("data_range", data_range)
        return np.full(len(originals), peak)
    low, high = extremes(originals)
    return np.asarray(high - low)


def extremes(stack: Array) -> NDArray[np.float64]:
    """The least sample of each image, and the greatest of each."""
    rows = stack.reshape(len(stack), -1)
    return to_host(namespace(stack).stack([rows.min(axis=1), rows.max(axis=1)])).astype(np.float64)


def decibels(peak: float, mean_square: float) -> float:
    """10 log10(peak² / mean_square), which is infinite for no error."""
    if mean_square == 0:
        return math.inf
    return 10 * math.log10(peak * peak / mean_square) if peak else -math.inf


def decibels_of(peaks: Any, mean_squares: NDArray[np.float64]) -> NDArray[np.float64]:
    """The same for arrays."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean_squares == 0, np.inf, 10 * np.log10(peaks * peaks / mean_squares))


def stack_squares(a: Array, b: Array | None = None) -> NDArray[np.float64]:
    """The mean square of each image, or of its difference from another.

    It is exact for integers of up to 16 bits, so that every device agrees.
    """
    widths = [x.dtype.itemsize if x.dtype.kind in "iu" else 8 for x in (a, b) if x is not None]
    dtype: Any = np.int32 if max(widths) == 1 else np.int64 if max(widths) == 2 else np.float64
    a, b = a.reshape(len(a), -1), None if b is None else b.reshape(len(a), -1)
    piece, totals = _PIECE << 6 * on_gpu(a), np.zeros(len(a), object)
    for start in range(0, a.shape[1], piece):
        part = a[:, start : start + piece].astype(dtype)
        if b is not None:
            part -= b[:, start : start + piece].astype(dtype)
        totals += to_host((part * part).sum(axis=1, dtype=np.result_type(dtype, np.int64))).astype(
            object
        )
    return np.asarray(totals / a.shape[1], np.float64)


def mean_squares(a: Sequence[Array], b: Sequence[Array]) -> list[float]:
    """The mean squared error of each pair."""
    return list(in_stacks(stack_squares, a, b).tolist())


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
    return each(stack_squares, a, b, batch)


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
    return each(
        lambda x, y: extremes(abs(x.astype(np.float64) - y.astype(np.float64)))[1], a, b, batch
    )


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
    return each(lambda x, y: decibels_of(stack_squares(x) ** 0.5, stack_squares(x, y)), a, b, batch)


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
    return each(lambda x, y: decibels_of(peaks_of(x, data_range), stack_squares(x, y)), a, b, batch)
