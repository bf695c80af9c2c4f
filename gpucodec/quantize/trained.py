"""Quantisers that are fitted to their data, by Lloyd's iteration."""

from typing import Any, cast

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
    levels = validate.integer("levels", levels, 1, 65536)
    values, indices = fit_levels(
        x.reshape(1, -1), levels, validate.integer("iterations", iterations, 0)
    )
    return values[0], indices.reshape(x.shape)


def _search_rows(ordered: Array, wanted: Array) -> Array:
    """`searchsorted` along each row."""
    xp, size = namespace(ordered), ordered.shape[1]
    if len(ordered) == 1:
        return xp.searchsorted(ordered[0], wanted[0])[None]
    found = xp.zeros(wanted.shape, np.intp)
    for step in (1 << n for n in reversed(range(size.bit_length()))):
        further = xp.minimum(found + step, size)
        found = xp.where(xp.take_along_axis(ordered, further - 1, axis=1) < wanted, further, found)
    return found


def fit_levels(rows: Array, levels: int, iterations: int) -> tuple[Array, Array]:
    """`lloyd_max` for each row."""
    xp, size = namespace(rows), rows.shape[1]
    ordered, first = xp.sort(rows, axis=1).astype(np.float64), xp.zeros((len(rows), 1), np.intp)
    sums = xp.concatenate([first.astype(np.float64), xp.cumsum(ordered, axis=1)], axis=1)
    # The best density of levels is the cube root of the samples'.
    knots = ordered.take(like(np.linspace(0, size - 1, 64 * levels), rows, np.intp), axis=1)
    spread = xp.cumsum(xp.cbrt(knots[:, 1:] - knots[:, :-1]) ** 2, axis=1)
    shares = spread[:, -1:] * like((np.arange(levels) + 0.5) / levels, ordered)
    values = xp.take_along_axis(knots, _search_rows(spread, shares), axis=1)
    for _ in range(iterations):
        cuts = _search_rows(ordered, (values[:, 1:] + values[:, :-1]) / 2)
        cuts = xp.concatenate([first, cuts, first + size], axis=1)
        below = xp.take_along_axis(sums, cuts, axis=1)
        counts, totals = cuts[:, 1:] - cuts[:, :-1], below[:, 1:] - below[:, :-1]
        values = xp.sort(xp.where(counts > 0, totals / xp.maximum(counts, 1), values), axis=1)
    values = values.astype(rows.dtype)
    return values, _search_rows((values[:, 1:] + values[:, :-1]) / 2, rows).astype(np.int32)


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
    rows, codebook = vectors.reshape(1, -1, vectors.shape[-1]), beside(as_floats(codebook), vectors)
    return nearest_in_books(rows, codebook[None]).reshape(vectors.shape[:-1])


def nearest_in_books(rows: Array, books: Array, sizes: Any = None) -> Array:
    """`nearest_codeword` for (N, count, d) and (N, size, d), of which each uses so many rows."""
    xp, size = namespace(rows), books.shape[1]
    halves = (books * books).sum(axis=2)[:, None] / 2
    if sizes is not None:
        halves = halves + like(np.where(np.arange(size) < sizes[:, None, None], 0, np.inf), halves)
    count = min(max(1, _DISTANCES // size), rows.shape[1])
    images = max(1, (_DISTANCES << 8 * (xp is not np)) // (count * size))
    found = xp.empty(rows.shape[:2], np.int32)
    for some in (slice(n, n + images) for n in range(0, len(rows), images)):
        for part in (slice(i, i + count) for i in range(0, rows.shape[1], count)):
            products = rows[some, part] @ books[some].swapaxes(1, 2)
            found[some, part] = (halves[some] - products).argmin(axis=2)
    return found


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
    size, rounds = (
        validate.integer("size", size, 1, 65536),
        validate.integer("iterations", iterations, 0),
    )
    return cast(
        Array,
        fit_books(vectors.reshape(1, -1, vectors.shape[-1]), np.array([size]), rounds, seed)[0],
    )


def fit_books(rows: Array, sizes: Any, iterations: int = 10, seed: int = 0) -> Array:
    """`train_codebook` for (N, count, d). Rows past a book's own size mean nothing."""
    xp, (images, _, length) = namespace(rows), rows.shape
    taken = np.maximum(4096, 16 * sizes)
    picked = np.random.default_rng(seed).permutation(rows.shape[1])[: taken.max()]
    rows = rows.take(like(picked, rows, np.intp), axis=1)
    books = rows[:, : sizes.max()]
    size, spare = (
        books.shape[1],
        images * books.shape[1],
    )  # Rows that are not sampled go to `spare`.
    firsts = like(size * np.arange(images)[:, None], rows, np.intp)
    sampled = like(np.arange(len(picked)) < taken[:, None], rows, bool)
    for _ in range(iterations):
        owners = xp.where(sampled, nearest_in_books(rows, books, sizes) + firsts, spare).ravel()
        counts = xp.bincount(owners, minlength=spare)[:spare].reshape(images, size, 1)
        cells = (owners[:, None] * length + like(range(length), owners)).ravel()
        totals = xp.bincount(cells, weights=rows.ravel(), minlength=books.size)[: books.size]
        means = totals.reshape(books.shape) / xp.maximum(counts, 1)
        books = xp.where(counts > 0, means, books).astype(rows.dtype)
    return books
