"""Chroma sampling, and changes of resolution, over the last two axes."""

from typing import cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.transforms.planes import as_planes, pad_to
from gpucodec.typing import Array, ArrayLike

# How many pixels share a chroma sample, across and down.
SUBSAMPLINGS = {"4:4:4": (1, 1), "4:2:2": (2, 1), "4:2:0": (2, 2), "4:1:1": (4, 1), "4:4:0": (1, 2)}


def factors(factor: int | str) -> tuple[int, int]:
    """A factor, or the name of a chroma layout, as factors across and down."""
    if isinstance(factor, str):
        return SUBSAMPLINGS[validate.choice("subsampling", factor, SUBSAMPLINGS)]
    return (validate.integer("factor", factor, 1, 256),) * 2


@where_it_lives
def downsample(x: ArrayLike, factor: int | str = 2) -> Array:
    """Average cells of `factor` x `factor` samples, or those of a chroma layout such as "4:2:0".

    The last row and column are repeated to fill their cells.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    factor : int or str
        From 1 to 256, or a chroma layout such as "4:2:0".

    Returns
    -------
    array
        With its sides divided, and rounded up.
    """
    across, down = factors(factor)
    x = pad_to(as_planes(x), down, across)
    rows = cast(Array, sum(x[..., i::down, :] for i in range(down)))
    return cast(Array, sum(rows[..., i::across] for i in range(across))) / (across * down)


@where_it_lives
def upsample(x: ArrayLike, factor: int | str = 2, shape: tuple[int, ...] | None = None) -> Array:
    """Undo `downsample` by linear interpolation between the cells' centres, giving `shape`.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    factor : int or str
        From 1 to 256, or a chroma layout such as "4:2:0".
    shape : (height, width), optional
        The default is whole cells.

    Returns
    -------
    array
        (..., height, width).
    """
    across, down = factors(factor)
    x = as_planes(x)
    xp = namespace(x)
    height, width = shape or (x.shape[-2] * down, x.shape[-1] * across)
    for axis, size, scale in ((-2, height, down), (-1, width, across)):
        if scale > 1:
            place = ((np.arange(size) + 0.5) / scale - 0.5).clip(0, x.shape[axis] - 1)
            before = place.astype(np.intp)
            share = xp.asarray(
                (place - before).astype(x.dtype).reshape((-1, 1) if axis == -2 else -1)
            )
            near = x.take(xp.asarray(before), axis=axis)
            x = (
                near
                + (x.take(xp.asarray(np.minimum(before + 1, x.shape[axis] - 1)), axis=axis) - near)
                * share
            )
    return x[..., :height, :width]
