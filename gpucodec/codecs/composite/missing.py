"""Missing samples: finding them, and filling them so that a transform meets no edge there."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_sample(value: float | None, dtype: np.dtype[Any]) -> Any:
    """A no-data value in the samples' type, or None if no finite sample can have it."""
    if value is None or not np.isfinite(value):
        return None
    if dtype.kind == "f":  # The least float is often written with too few digits.
        most = float(np.finfo(dtype).max)
        return dtype.type(np.sign(value) * most if abs(value) > 0.999999 * most else value)
    limits = np.iinfo(dtype)
    return dtype.type(value) if value % 1 == 0 and limits.min <= value <= limits.max else None


def find(
    samples: NDArray[Any], nodata: float | None, hidden: NDArray[np.bool_] | None = None
) -> NDArray[np.bool_]:
    """Where samples are not finite, are `nodata`, or are `hidden` by a mask."""
    missing: NDArray[np.bool_] = ~np.isfinite(samples)
    if (value := as_sample(nodata, samples.dtype)) is not None:
        missing |= samples == value
    return missing if hidden is None else missing | hidden


def fill(plane: NDArray[Any], known: NDArray[np.bool_]) -> NDArray[np.float32]:
    """By push and pull: means of the known samples go down a pyramid, and up into the holes."""
    if known.all() or not known.any():
        return np.where(known, plane, np.float32(0))
    height, width = plane.shape
    padding = ((0, height % 2), (0, width % 2))
    total, count = (
        _block_sums(np.pad(x, padding))
        for x in (np.where(known, plane, np.float32(0)), known.astype(np.float32))
    )
    coarse = fill(total / np.maximum(count, np.float32(1)), count > 0)
    return np.where(known, plane, _doubled(_doubled(coarse).T).T[:height, :width])


def _block_sums(plane: NDArray[np.float32]) -> NDArray[np.float32]:
    rows = plane[::2] + plane[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _doubled(plane: NDArray[np.float32]) -> NDArray[np.float32]:
    """Twice the rows, by linear interpolation."""
    near, far = plane * np.float32(0.75), np.pad(plane, ((1, 1), (0, 0)), "edge") * np.float32(0.25)
    doubled = np.empty((2 * len(plane), plane.shape[1]), np.float32)
    doubled[::2], doubled[1::2] = near + far[:-2], near + far[2:]
    return doubled
