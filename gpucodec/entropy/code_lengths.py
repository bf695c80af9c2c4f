"""The lengths of prefix codes, from how often each symbol occurs."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpucodec.native import core


def huffman_lengths(counts: ArrayLike, limit: int | None = None) -> NDArray[np.int64]:
    """The length of each symbol's Huffman code: 0 if it never occurs, and 1 if it is alone.

    With `limit`, longer codes are shortened as in Annex K.3 of the JPEG standard. Among equal
    counts, a later symbol never has the shorter code.

    Parameters
    ----------
    counts : array_like
        How often each symbol occurs.
    limit : int, optional
        The most bits in a code.

    Returns
    -------
    numpy.ndarray
        Bits, for each symbol.
    """
    return core.huffman_lengths(np.ascontiguousarray(counts, np.float64), limit or 0)


def shannon_fano_lengths(counts: ArrayLike) -> NDArray[np.int64]:
    """The code lengths from splitting the sorted symbols, again and again, into equal weights.

    Parameters
    ----------
    counts : array_like
        How often each symbol occurs.

    Returns
    -------
    numpy.ndarray
        Bits, for each symbol; 0 if it never occurs.
    """
    weights = np.asarray(counts)
    order = np.argsort(-weights.astype(np.float64), kind="stable")[: np.count_nonzero(weights)]
    totals = np.concatenate([[0], weights[order].cumsum()])
    lengths = np.zeros(len(weights), np.int64)
    groups = [(0, len(order), 0)] if len(order) else []
    while groups:
        start, end, depth = groups.pop()
        if end - start == 1:
            lengths[order[start]] = max(depth, 1)
            continue
        cut = (
            start
            + 1
            + int(abs(totals[start + 1 : end] - (totals[start] + totals[end]) / 2).argmin())
        )
        groups += [(start, cut, depth + 1), (cut, end, depth + 1)]
    return lengths
