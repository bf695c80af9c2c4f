"""Quantisers that are fitted to their data, by Lloyd's iteration."""

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import beside, like, namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.transforms.planes import as_floats
from gpucodec.typing import Array, ArrayLike

_DISTANCES = 1 << 20  # Held at once.


@where_it_lives
def lloyd_max(x: ArrayLike, levels: int = 16, iterations: int = 200) -> tuple[Array, Array]:
    """The reconstruction values of least squared error, in order, and each sample's index.

    Parameters
    ----------
    x : array_like
        Samples, in any shape.
    levels : int
        How many values.
    iterations : int
        Rounds of Lloyd's iteration.

    Returns
    -------
    values, indices
        arrays: (levels,), and int32 in the shape of `x`.
    """
    x = as_floats(x)
    if x.size == 0:
        raise UnsupportedError("there are no samples to fit")
    xp, levels = namespace(x), validate.integer("levels", levels, 1, 65536)
    ordered = xp.sort(x.ravel()).astype(np.float64)
    sums = xp.concatenate([like([0], ordered), xp.cumsum(ordered)])
    # The best density of levels is the cube root of the samples'.
    knots = ordered.take(like(np.linspace(0, x.size - 1, 64 * levels), x, np.intp))
    spread = xp.cumsum(xp.cbrt(knots[1:] - knots[:-1]) ** 2)
    values = knots.take(
        xp.searchsorted(spread, spread[-1:] * like((np.arange(levels) + 0.5) / levels, ordered))
    )
    for _ in range(validate.integer("iterations", iterations, 0)):
        cuts = xp.searchsorted(ordered, (values[1:] + values[:-1]) / 2)
        cuts = xp.concatenate([like([0], cuts), cuts, like([x.size], cuts)])
        counts, totals = cuts[1:] - cuts[:-1], sums.take(cuts[1:]) - sums.take(cuts[:-1])
        values = xp.sort(xp.where(counts > 0, totals / xp.maximum(counts, 1), values))
    values = values.astype(x.dtype)
    return values, xp.searchsorted((values[1:] + values[:-1]) / 2, x.ravel()).astype(
        np.int32
    ).reshape(x.shape)


@where_it_lives
def nearest_codeword(vectors: ArrayLike, codebook: ArrayLike) -> Array:
    """For (..., d) vectors, the index of the nearest row of a (size, d) codebook.

    Parameters
    ----------
    vectors : array_like
        (..., d).
    codebook : array_like
        (size, d).

    Returns
    -------
    array
        (...), of int32.
    """
    vectors = as_floats(vectors)
    xp = namespace(vectors)
    codebook = beside(as_floats(codebook), vectors)
    rows, count = vectors.reshape(-1, vectors.shape[-1]), max(1, _DISTANCES // len(codebook))
    halves = (codebook * codebook).sum(axis=1) / 2
    parts = [
        (halves - rows[i : i + count] @ codebook.T).argmin(axis=1)
        for i in range(0, len(rows), count)
    ]
    return xp.concatenate(parts).astype(np.int32).reshape(vectors.shape[:-1])


@where_it_lives
def train_codebook(
    vectors: ArrayLike, size: int = 256, iterations: int = 10, seed: int = 0
) -> Array:
    """A (size, d) codebook for (..., d) vectors, by k-means on a seeded sample of them.

    It has fewer rows if there are fewer vectors.

    Parameters
    ----------
    vectors : array_like
        (..., d).
    size : int
        The most rows.
    iterations : int
        Rounds of Lloyd's iteration.
    seed : int
        Chooses the sample and the first rows.

    Returns
    -------
    array
        (size, d).
    """
    vectors = as_floats(vectors)
    if vectors.size == 0:
        raise UnsupportedError("there are no vectors to fit")
    xp, size = namespace(vectors), validate.integer("size", size, 1, 65536)
    rows = vectors.reshape(-1, vectors.shape[-1])
    picked = np.random.default_rng(seed).permutation(len(rows))[: max(4096, 16 * size)]
    rows = rows.take(like(picked, rows, np.intp), axis=0)
    codebook, length = rows[:size], rows.shape[1]
    for _ in range(validate.integer("iterations", iterations, 0)):
        owners = nearest_codeword(rows, codebook)
        counts = xp.bincount(owners, minlength=len(codebook))[:, None]
        cells = (owners[:, None] * length + like(range(length), owners)).ravel()
        totals = xp.bincount(cells, weights=rows.ravel(), minlength=codebook.size).reshape(
            codebook.shape
        )
        codebook = xp.where(counts > 0, totals / xp.maximum(counts, 1), codebook).astype(rows.dtype)
    return codebook
