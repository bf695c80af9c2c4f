"""Samples of any type as unsigned numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def bits_of(samples: NDArray[Any]) -> NDArray[Any]:
    """The same memory as unsigned numbers, under which a NaN equals itself."""
    return samples.view(f"u{samples.itemsize}")


def to_keys(samples: NDArray[Any]) -> NDArray[Any]:
    """Unsigned numbers that rise with the samples."""
    bits = bits_of(samples)
    sign = bits.dtype.type(1 << 8 * bits.itemsize - 1)
    if samples.dtype.kind == "f":
        return np.where(bits >= sign, ~bits, bits | sign)
    return bits ^ sign if samples.dtype.kind == "i" else bits


def from_keys(keys: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `to_keys`."""
    sign = keys.dtype.type(1 << 8 * keys.itemsize - 1)
    if dtype.kind == "f":
        return np.where(keys >= sign, keys ^ sign, ~keys).view(dtype)
    return (keys ^ sign if dtype.kind == "i" else keys).view(dtype)
