"""Measures of size. Those that run a coder do so on the host."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import as_array, namespace, to_host
from gpucodec.backends.scopes import where_it_lives
from gpucodec.entropy.coders import RunLength
from gpucodec.entropy.runs import triplets
from gpucodec.errors import CodecError
from gpucodec.metrics.distortion import in_stacks
from gpucodec.typing import Array, ArrayLike


def _sizes(data: Any, images: Any, measure: Any) -> float | Array:
    if isinstance(data, list | tuple):
        if len(data) != len(images):
            raise CodecError(f"{len(data)} files were given for {len(images)} images")
        return np.array([_sizes(file, images[i], measure) for i, file in enumerate(data)])
    return float(measure(len(data), as_array(images)))


def bits_per_pixel(data: bytes | Sequence[bytes], image: ArrayLike) -> float | Array:
    """The real size of a file, or of each in a list, for each pixel of its image.

    Parameters
    ----------
    data : bytes, or a list of them
        The encoded files.
    image : array_like
        The image, or a batch with one for each file.

    Returns
    -------
    float or array
        Bits; an array for a batch.
    """
    return _sizes(data, image, lambda size, x: 8 * size / math.prod(x.shape[:2]))


def compression_ratio(data: bytes | Sequence[bytes], image: ArrayLike) -> float | Array:
    """An image's raw bytes over its file's, or the same for each in a list.

    Parameters
    ----------
    data : bytes, or a list of them
        The encoded files.
    image : array_like
        The image, or a batch with one for each file.

    Returns
    -------
    float or array
        Above 1 if the file is smaller; an array for a batch.
    """
    return _sizes(data, image, lambda size, x: x.nbytes / size)


def _each(measure: Any, batch: bool, *arrays: Any) -> float | Array:
    """A batch comes to the host in one copy."""
    if not batch:
        return float(measure(*map(as_array, arrays)))
    if not len(arrays[0]):
        return np.empty(0)
    return in_stacks(lambda *stacks: list(map(measure, *map(to_host, stacks))), *arrays)


def _ratio(over: float, under: float) -> float:
    return over / under if under else math.inf if over else 1.0


@where_it_lives
def entropy(symbols: ArrayLike, *, batch: bool = False) -> float | Array:
    """The Shannon entropy of an array's values, in bits a symbol.

    Parameters
    ----------
    symbols : array_like
        Values of any type and shape.
    batch : bool
        Whether the first axis counts images.

    Returns
    -------
    float or array
        Bits a symbol; an array for a batch.
    """

    def measure(x: Any) -> float:
        shares = to_host(namespace(x).unique(x, return_counts=True)[1]) / max(x.size, 1)
        return float(shares @ np.log2(1 / shares))

    return _each(measure, batch, symbols)


@where_it_lives
def cr_nnz(before: ArrayLike, after: ArrayLike, *, batch: bool = False) -> float | Array:
    """The coefficients that are not zero before quantisation, over those after.

    Parameters
    ----------
    before, after : array_like
        Coefficients.
    batch : bool
        Whether the first axis counts images.

    Returns
    -------
    float or array
        Infinite if none is left; an array for a batch.
    """
    return _each(
        lambda x, y: _ratio(int((x != 0).sum()), int((y != 0).sum())), batch, before, after
    )


@where_it_lives
def cr_rle(
    symbols: ArrayLike, raw_bits: float | None = None, *, batch: bool = False
) -> float | Array:
    """Raw bits, by default eight a symbol, over the bits that `entropy.RunLength` takes.

    Parameters
    ----------
    symbols : array_like or bytes
        Whole numbers that fit 32 signed bits, in any shape.
    raw_bits : float, optional
        What the uncoded data takes.
    batch : bool
        Whether the first axis counts images.

    Returns
    -------
    float or array
        The ratio; an array for a batch.
    """
    return _each(
        lambda x: (raw_bits or 8 * x.size) / (8 * len(RunLength().encode(x))), batch, symbols
    )


@where_it_lives
def triplet_bits(symbols: ArrayLike, block: int = 64, *, batch: bool = False) -> float | Array:
    """An estimate of coded size: the three fields' entropies, summed, times the number of triplets.

    Parameters
    ----------
    symbols : array_like or bytes
        Whole numbers that fit 32 signed bits, in any shape.
    block : int
        Symbols between end-of-block marks.
    batch : bool
        Whether the first axis counts images.

    Returns
    -------
    float or array
        Bits in all; an array for a batch.
    """

    def measure(x: Any) -> float:
        rows = triplets(x, block)
        return float(len(rows) * sum(entropy(field) for field in rows.T))

    return _each(measure, batch, symbols)


def _mean_log_size(sizes: ArrayLike, qualities: ArrayLike, low: float, high: float) -> float:
    """The mean of the monotone cubic (PCHIP) through the points."""
    x, first = np.unique(np.asarray(qualities, float), return_index=True)
    y = np.log(np.asarray(sizes, float))[first][np.isfinite(x)]
    x = x[np.isfinite(x)]
    if len(x) < 2 or x[0] > low or x[-1] < high:
        return math.nan
    h = np.diff(x)
    slopes = np.diff(y) / h
    tangents = np.full(len(x), slopes[0])
    if len(x) > 2:
        w1, w2, agree = 2 * h[1:] + h[:-1], h[1:] + 2 * h[:-1], slopes[1:] * slopes[:-1] > 0
        tangents[1:-1] = (
            agree
            * (w1 + w2)
            * slopes[1:]
            * slopes[:-1]
            / np.where(agree, w1 * slopes[1:] + w2 * slopes[:-1], 1)
        )
        for end, inner in ((0, 1), (-1, -2)):
            guess = slopes[end] + (slopes[end] - slopes[inner]) * h[end] / (h[end] + h[inner])
            tangents[end] = sorted((0, guess, 3 * slopes[end]))[1]

    def area(limit: float) -> NDArray[np.float64]:
        t = ((limit - x[:-1]) / h).clip(0, 1)
        left, right = tangents[:-1], tangents[1:]
        rise = (
            left / 2
            + t * (3 * slopes - 2 * left - right) / 3
            + t * t * (left + right - 2 * slopes) / 4
        )
        return np.asarray(h * t * (y[:-1] + h * t * rise))

    return float((area(high) - area(low)).sum() / (high - low))


def bd_rate(
    reference: tuple[ArrayLike, ArrayLike],
    other: tuple[ArrayLike, ArrayLike],
    span: tuple[float, float] | None = None,
) -> float:
    """How much larger `other` is than `reference` at equal quality: -0.1 is 10% smaller.

    Each is (sizes, qualities). The result is the mean difference in log size over the qualities in
    `span`, by default those that both reach. It is NaN if a curve does not cover them.

    Parameters
    ----------
    reference, other : (sizes, qualities)
        The points of two curves.
    span : (low, high), optional
        The qualities to average over.

    Returns
    -------
    float
        The share by which sizes differ.
    """
    if span is None:
        finite = [
            [q for q in np.asarray(curve[1]).ravel().tolist() if math.isfinite(q)]
            for curve in (reference, other)
        ]
        span = (
            max(min(q, default=math.inf) for q in finite),
            min(max(q, default=-math.inf) for q in finite),
        )
    if not span[0] < span[1]:
        return math.nan
    return math.expm1(_mean_log_size(*other, *span) - _mean_log_size(*reference, *span))
