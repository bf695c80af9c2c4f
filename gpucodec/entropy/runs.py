"""Scan orders, and the run-length descriptions of sparse coefficients."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import as_array, to_host
from gpucodec.errors import UnsupportedError
from gpucodec.native import core
from gpucodec.typing import ArrayLike


@lru_cache(8)
def zigzag(rows: int = 8, columns: int | None = None) -> NDArray[np.intp]:
    """The flat positions of a block's coefficients in JPEG's zigzag order.

    Parameters
    ----------
    rows, columns : int
        The block's size. It is square by default.

    Returns
    -------
    numpy.ndarray
        Read-only, of rows * columns positions.
    """
    y, x = np.indices((rows, columns or rows)).reshape(2, -1)
    order = np.lexsort((np.where((y + x) % 2, y, x), y + x))
    order.flags.writeable = False
    return order


def as_integers(symbols: ArrayLike) -> NDArray[np.int32]:
    """Any whole numbers, or bytes, as one flat array on the host."""
    array = (
        np.frombuffer(symbols, np.uint8)
        if isinstance(symbols, bytes | bytearray)
        else to_host(as_array(symbols))
    )
    if array.size and array.dtype.kind not in "biu":
        raise UnsupportedError(f"symbols must be whole numbers, not {array.dtype}")
    if (
        array.size
        and not np.can_cast(array.dtype, np.int32)
        and not -(2**31) <= array.min() <= array.max() < 2**31
    ):
        raise UnsupportedError("symbols must fit in 32 signed bits")
    return np.ascontiguousarray(array, np.int32).reshape(-1)


def dc_differences(values: ArrayLike) -> NDArray[np.int32]:
    """Each value less the one before; the first is kept.

    Parameters
    ----------
    values : array_like
        Whole numbers, which are flattened.

    Returns
    -------
    numpy.ndarray
        Flat, of int32.
    """
    return np.diff(as_integers(values), prepend=np.int32(0))


def amplitude_code(value: int) -> tuple[int, str]:
    """JPEG's size and bits for a value. A negative one has its magnitude's bits inverted.

    Parameters
    ----------
    value : int
        A coefficient or a difference.

    Returns
    -------
    size, bits
        int, str: How many bits, and their digits.
    """
    size = int(value).bit_length()
    return size, format((int(value) - (value < 0)) % (1 << size), f"0{size}b") if size else ""


def triplets(symbols: ArrayLike, block: int = 64) -> NDArray[np.int32]:
    """Rows of (zeros before, bits, value) for the values that are not zero.

    (0, 0, 0) ends each block of `block` symbols whose last is zero.

    Parameters
    ----------
    symbols : array_like or bytes
        Whole numbers that fit 32 signed bits, in any shape.
    block : int
        Symbols between end-of-block marks.

    Returns
    -------
    numpy.ndarray
        (count, 3), of int32.
    """
    values = as_integers(symbols)
    marks, _ = core.split_triplets(values, validate.integer("block", block, 1, 1 << 24))
    rows = np.stack([marks >> 6, marks & 63, np.zeros_like(marks)], 1)
    rows[marks != 0, 2] = values[values != 0]
    return rows
