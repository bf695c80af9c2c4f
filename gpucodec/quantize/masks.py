"""Ways to choose which coefficients to keep, over the last two axes."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.entropy.runs import zigzag
from gpucodec.transforms.planes import Tile, as_planes, from_tiles, tile_shape, to_tiles
from gpucodec.typing import Array, ArrayLike


def largest(values: Array, count: Array | int) -> Array:
    """A mask of the `count` largest magnitudes along the last axis. Ties go to the earliest."""
    xp, size = namespace(values), values.shape[-1]
    sizes = abs(values)
    count = like(np.broadcast_to(count, (*values.shape[:-1], 1)), values, np.intp)
    least = xp.take_along_axis(xp.sort(sizes, axis=-1), (size - count).clip(0, size - 1), axis=-1)
    kept = sizes >= least
    rows: Any = ...
    if xp is np:  # Most rows have no tie at the cut, and the host can afford to look.
        rows = np.count_nonzero(kept, axis=-1) != count[..., 0]
        sizes, least, count = sizes[rows], least[rows], count[rows]
    above, tied = sizes > least, sizes == least
    left = count - above.sum(axis=-1, keepdims=True)
    kept[rows] = above | (tied & (xp.cumsum(tied, axis=-1) <= left))
    return cast(Array, kept)


@where_it_lives
def threshold(c: ArrayLike, keep: float, block: Tile = None) -> Array:
    """Zero all but the largest share, `keep`, of each picture, or of each tile of side `block`.

    Parameters
    ----------
    c : array_like
        Coefficients, (..., H, W).
    keep : float
        From 0 to 1.
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        `c`, with zeros for the rest.
    """
    return keep_largest(as_planes(c), validate.number("keep", keep, 0, 1), block)


def keep_largest(c: Array, keep: Any, block: Tile = None) -> Array:
    """As `threshold`, with a share for all the pictures, or an array with one for each."""
    xp = namespace(c)
    rows, columns = map(min, tile_shape(block, c.shape), c.shape[-2:])
    # Padding with zeros keeps it out of the count, which is a share of the tile's real samples.
    extra = [(0, -c.shape[-2] % rows), (0, -c.shape[-1] % columns)]
    padded = c if extra == [(0, 0)] * 2 else xp.pad(c, [(0, 0)] * (c.ndim - 2) + extra)
    sides = [
        np.minimum(n - np.arange(0, n, side), side)
        for n, side in zip(c.shape[-2:], (rows, columns), strict=True)
    ]
    counts = np.floor(np.multiply.outer(keep, np.outer(*sides)) + 0.5)[..., None]
    return xp.where(
        from_tiles(largest(to_tiles(padded, rows, columns), counts), rows, columns, c.shape), c, 0
    )


def zonal_mask(n: int, block: int | tuple[int, int] = 8, kind: str = "square") -> NDArray[np.bool_]:
    """One block's mask: its top left n x n if "square", or its first n if "zigzag".

    Parameters
    ----------
    n : int
        A side, or a count.
    block : int or (int, int)
        The block's side, or its height and width.
    kind : {"square", "zigzag"}
        The zone's shape.

    Returns
    -------
    numpy.ndarray
        Of bool, in the block's shape.
    """
    rows, columns = tile_shape(block, ())
    n = validate.integer("n", n, 0)
    mask = np.zeros((rows, columns), bool)
    if validate.choice("kind", kind, ("square", "zigzag")) == "square":
        mask[:n, :n] = True
    else:
        mask.flat[zigzag(rows, columns)[:n]] = True
    return mask


def tiled(table: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """One block's table repeated over the last two sides of `shape`."""
    rows, columns = np.shape(table)[-2:]
    whole = np.tile(table, (-(-shape[-2] // rows), -(-shape[-1] // columns)))
    return whole[..., : shape[-2], : shape[-1]]


@where_it_lives
def zonal(c: ArrayLike, mask: ArrayLike) -> Array:
    """Zero the coefficients of every block where `mask`, or a table of bits, is zero.

    Parameters
    ----------
    c : array_like
        Coefficients, (..., H, W).
    mask : array_like
        One block's, which is repeated.

    Returns
    -------
    array
        `c`, with zeros outside the zone.
    """
    c = as_planes(c)
    return namespace(c).where(like(tiled(mask, c.shape), c, bool), c, 0)
