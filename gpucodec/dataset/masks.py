"""Tells masks and label images from photographs, by a lattice of 2 x 2 blocks.

A photograph has grain: blocks of four different values, and small steps between neighbours. A mask
has few values, or is flat but for the borders of its regions, which step by any amount.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.codecs.container import DTYPES
from gpucodec.native import core

_LOOK = 4096  # Blocks.
_FLAT = 0.01  # With a lesser share of blocks of four values, all is flat or a border.
_FEW = 24  # Values that are labels however they lie.
_FEW_COLOURS = 256
_NEAR = 2  # A small step, in places among the values that occur.


def _blocks(image: NDArray[Any]) -> NDArray[Any]:
    """(4, blocks, C): top left, top right, bottom left, bottom right."""
    height, width, channels = image.shape
    if height == 1 or width == 1:  # Four samples in a row stand for a block.
        line = image.reshape(-1, channels)
        line = np.resize(line, (max(len(line) // 4, 1), 4, channels))
        return line[:: len(line) // _LOOK | 1].swapaxes(0, 1)
    gap = math.isqrt(height * width // _LOOK) | 1  # Odd, to stay off any grid of a codec's.
    corners = [
        image[y : height - 1 + y : gap, x : width - 1 + x : gap] for y in (0, 1) for x in (0, 1)
    ]
    return np.array(corners).reshape(4, -1, channels)


def _keys(blocks: NDArray[Any]) -> NDArray[Any]:
    """One number for each pixel's value."""
    bits = blocks.view(f"u{min(blocks.itemsize, 8)}")
    keys = bits[..., 0].astype(np.uint64)
    for channel in range(1, bits.shape[2]):
        keys = keys * np.uint64(0x9E3779B97F4A7C15) + bits[..., channel]
    return keys


def _grain(keys: NDArray[Any]) -> float:
    a, b, c, d = keys
    return np.count_nonzero((a != b) & (a != c) & (a != d) & (b != c) & (b != d) & (c != d)) / len(
        a
    )


def _is_plain_photograph(image: NDArray[Any]) -> bool:
    """Whether a glance at an (H, W, C) image shows many values, and more small steps than none."""
    if 1 in image.shape[:2] or image.dtype not in DTYPES:
        return False
    values, equal, small = core.lattice_steps(image)
    return values > _FEW and small > max(1.1 * equal, 0.25)


def is_mask(image: NDArray[Any], missing: NDArray[np.bool_] | None = None) -> bool:
    """For an (H, W, C) image, less the `missing` samples. Doubt counts for a mask."""
    if missing is None and _is_plain_photograph(image):
        return False
    blocks = _blocks(image)
    if missing is not None:
        blocks = blocks[:, ~_blocks(missing).any((0, 2))]
    keys = _keys(blocks)
    values, counts = np.unique(keys, return_counts=True)
    if len(values) <= _FEW or (grain := _grain(keys)) < _FLAT:
        return True
    # A background, or a sky that is burnt out, says nothing of the rest.
    rest = ~(keys == values[counts.argmax()]).all(0)
    keys, blocks = keys[:, rest], blocks[:, rest]
    first, second = [0, 2, 0, 1], [1, 3, 2, 3]
    equal = np.count_nonzero(keys[first] == keys[second]) / keys.size
    near, levels = np.ones(keys.shape, bool), 0
    for channel in np.moveaxis(blocks, 2, 0):
        own, places = np.unique(channel, return_inverse=True)
        places, levels = places.reshape(keys.shape), max(levels, len(own))
        near &= abs(places[first] - places[second]) <= max(_NEAR, len(own) // 128)
    small = np.count_nonzero(near) / keys.size - equal
    few = len(values) <= min(_FEW_COLOURS, keys.size // 16)
    if few and image.shape[2] > 1 and len(values) > levels:
        return True
    by_chance = 2 * max(_NEAR, levels // 128) / levels
    is_speckle = few and len(values) < _FEW_COLOURS - 64 and small < 1.5 * by_chance
    return bool(is_speckle or equal > max(0.25, 3 * small, grain))
