"""The order and sizes of the bands of the codecs' wavelet transform."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

LEVELS = 5


@lru_cache(64)
def subbands(channels: int, levels: int) -> NDArray[np.intp]:
    """The channel, level and orientation of each band of a wavelet transform, as three rows."""
    low = [(channel, levels, 0) for channel in range(channels)]
    details = [
        (channel, level, orientation)
        for level in range(levels, 0, -1)
        for channel in range(channels)
        for orientation in (1, 2, 3)
    ]
    return np.array(low + details, np.intp).T


@lru_cache(64)
def _size_terms(channels: int, levels: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    _, level, orientation = subbands(channels, levels)
    high = np.stack([orientation >> 1, orientation & 1], 1)
    size = 1 << level[:, None]
    return (size - 1 - high * size // 2).astype(np.int32), level[:, None].astype(np.int32)


@lru_cache(256)
def band_sizes(shape: tuple[int, int, int], levels: int) -> NDArray[np.int32]:
    """The height and width of each band. A low half takes the odd sample."""
    offset, shift = _size_terms(shape[2], levels)
    return (offset + np.array(shape[:2], np.int32)) >> shift
