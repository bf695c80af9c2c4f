"""Crops, sizes and flips: their checks, and the reduction that suits them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import as_array, to_host
from gpucodec.codecs.blob import Labels
from gpucodec.codecs.container import MAX_SIDE
from gpucodec.errors import OptionError, UnsupportedError

Boxes = NDArray[np.int64]  # (N, 4): top, left, height, width.


def checked_size(size: Any) -> tuple[int, int] | None:
    """A side, or a height and a width."""
    if size is None:
        return None
    sides = tuple(size) if np.iterable(size) and not isinstance(size, str) else (size, size)
    if len(sides) != 2:
        raise OptionError(f"size must be a side or (height, width), not {size!r}")
    return validate.integer("size", sides[0], 1, MAX_SIDE), validate.integer(
        "size", sides[1], 1, MAX_SIDE
    )


def _one_or_each(value: Any, shape: tuple[int, ...], count: int, kinds: str) -> NDArray[Any] | None:
    try:
        array = to_host(as_array(value))
    except UnsupportedError:
        return None
    if count == array.size == 0:
        return np.zeros((0, *shape), np.int64)
    fits = array.shape in (shape, (count, *shape)) and array.dtype.kind in kinds
    return np.broadcast_to(array, (count, *shape)) if fits else None


def checked_boxes(crop: Any, count: int) -> Boxes | None:
    """One crop for all, or one for each."""
    if crop is None:
        return None
    if (given := _one_or_each(crop, (4,), count, "iu")) is None:
        raise OptionError(
            "crop must be (top, left, height, width) in whole numbers, or one such for each image"
        )
    boxes = given.astype(np.int64)
    if (wrong := ((boxes < (0, 0, 1, 1)) | (boxes > MAX_SIDE)).any(1)).any():
        own = tuple(given[wrong.argmax()].tolist())
        raise OptionError(f"the crop {own} is empty, or lies outside any image")
    return boxes


def checked_flips(flip: Any, count: int) -> list[bool]:
    """One for all, or one for each."""
    if (flips := _one_or_each(flip, (), count, "biu")) is None:
        raise OptionError("flip must be one truth value, or one for each image")
    return list(flips.astype(bool).tolist())


def within(boxes: Boxes | None, sides: NDArray[Any], labels: Labels) -> Boxes:
    """The boxes, if each fits its image's (height, width). With none, the whole images."""
    if boxes is None:
        return np.hstack([np.zeros_like(sides), sides]).astype(np.int64)
    if (over := (boxes[:, :2] + boxes[:, 2:] > sides).any(1)).any():
        i = int(over.argmax())
        with validate.naming(labels[i]):
            raise OptionError(
                f"the crop {tuple(boxes[i].tolist())} does not fit in "
                f"{sides[i, 0]} x {sides[i, 1]} pixels"
            )
    return boxes


def reduced_for(boxes: Boxes, size: tuple[int, int]) -> tuple[Boxes, NDArray[np.int64]]:
    """Each box at the largest reduction that leaves it at least `size`, and that reduction.

    A reduced box has every pixel that the full one touches.
    """
    times = np.maximum((boxes[:, 2:] // size).min(1), 1)
    reduce = np.frexp(times)[1].astype(np.int64) - 1
    start = boxes[:, :2] >> reduce[:, None]
    end = -(-(boxes[:, :2] + boxes[:, 2:]) >> reduce[:, None])
    return np.hstack([start, end - start]), reduce
