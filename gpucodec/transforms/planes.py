"""Arrays whose last two axes are a picture, and their cutting into tiles."""

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array, namespace
from gpucodec.errors import UnsupportedError
from gpucodec.typing import Array, ArrayLike

Tile = int | tuple[int, int] | None  # None is the whole picture.


def as_floats(x: ArrayLike) -> Array:
    """`x` where it lives, as float32 unless it is of a wider or complex type."""
    x = as_array(x)
    if x.dtype.kind not in "biufc":
        raise UnsupportedError(f"samples of type {x.dtype} are not numbers")
    return x if x.dtype in (np.float32, np.float64) or x.dtype.kind == "c" else x.astype(np.float32)


def as_planes(x: ArrayLike) -> Array:
    """The same, for an array that is not empty and has two axes or more."""
    x = as_floats(x)
    if x.ndim < 2 or x.size == 0:
        raise UnsupportedError(f"an array of shape {x.shape} holds no picture in its last two axes")
    return x


def tile_shape(tile: Tile, shape: tuple[int, ...]) -> tuple[int, int]:
    """The height and width of a tile."""
    if tile is None:
        return shape[-2], shape[-1]
    height, width = tile if isinstance(tile, tuple | list) else (tile, tile)
    return validate.integer("block", height, 1), validate.integer("block", width, 1)


def pad_to(x: Array, rows: int, columns: int) -> Array:
    """Repeat the last row and column until the sides are multiples of these."""
    extra = [(0, -x.shape[-2] % rows), (0, -x.shape[-1] % columns)]
    if extra == [(0, 0)] * 2:
        return x
    return namespace(x).pad(x, [(0, 0)] * (x.ndim - 2) + extra, mode="edge")


def to_tiles(x: Array, rows: int, columns: int) -> Array:
    """(..., H, W) as (..., tiles down, tiles across, rows * columns), padded as needed."""
    x = pad_to(x, rows, columns)
    *batch, height, width = x.shape
    grid = x.reshape(*batch, height // rows, rows, width // columns, columns).swapaxes(-3, -2)
    return grid.reshape(*batch, height // rows, width // columns, rows * columns)


def from_tiles(tiles: Array, rows: int, columns: int, shape: tuple[int, ...]) -> Array:
    """The inverse of `to_tiles`, cut to the last two sides of `shape`."""
    *batch, down, across, _ = tiles.shape
    x = tiles.reshape(*batch, down, across, rows, columns).swapaxes(-3, -2)
    return x.reshape(*batch, down * rows, across * columns)[..., : shape[-2], : shape[-1]]
