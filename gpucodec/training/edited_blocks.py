"""Crops, flips and changes of chroma layout, on whole blocks of DCT coefficients."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import like, namespace, on_gpu, to_host
from gpucodec.backends.protocol import Frame
from gpucodec.errors import CodecError
from gpucodec.native import core
from gpucodec.training.resized_blocks import grids_of
from gpucodec.transforms.matrices import dct_matrix
from gpucodec.transforms.sampling import SUBSAMPLINGS
from gpucodec.typing import Array

Box = tuple[int, int, int, int]
ALL_FREQUENCIES = tuple(range(64))


class BlockImage(NamedTuple):
    """One image's quantised or dequantised blocks."""

    frame: Frame
    tables: NDArray[np.uint16]
    colour: int
    planes: list[Array]  # (block rows, block columns, frequencies) for each component.


def edited(
    image: BlockImage,
    subsampling: str | None,
    box: Box | None,
    flip: bool,
    dequantize: bool,
    kept: tuple[int, ...],
) -> BlockImage:
    """With that chroma layout, cropped, flipped, and with only the `kept` frequencies."""
    xp = namespace(image.planes[0])
    count = len(image.planes)
    frame = image.frame
    if subsampling is not None:
        frame = frame._replace(sampling=(SUBSAMPLINGS[subsampling], (1, 1), (1, 1)))
    elif count < 3:
        frame = frame._replace(sampling=frame.sampling + frame.sampling[-1:] * (3 - count))
    tables = image.tables.take(range(len(frame.sampling)), 0, mode="clip")
    top, left, height, width = _checked_box(frame, box, flip)
    cut = frame._replace(height=height, width=width)
    planes, most, source = [], frame.most, image.frame
    source_most = source.most
    for c, ((rows, columns), (across, down)) in enumerate(
        zip(grids_of(cut), frame.sampling, strict=True)
    ):
        if c >= count:
            planes.append(xp.zeros((rows, columns, len(kept)), np.int16))
            continue
        plane, table = image.planes[c], tables[c]
        ratios = [
            (frame.sampling[c][a] * source_most[a], most[a] * source.sampling[c][a]) for a in (1, 0)
        ]
        row, column = top * down // (8 * most[1]), left * across // (8 * most[0])
        if any(new != old for new, old in ratios):
            plane = _resample(plane, table, ratios, (row, column, rows, columns), dequantize)
        else:
            plane = plane[row : row + rows, column : column + columns]
            # A whole row of tables makes one long inner loop.
            steps = table.view(np.int16)[None].repeat(columns, 0)
            plane = plane * xp.asarray(steps) if dequantize else plane.copy()
        if flip:  # Odd horizontal frequencies change sign.
            plane = plane[:, ::-1] * xp.asarray(np.tile(np.array([1, -1], np.int16), 32))
        planes.append(
            plane if kept == ALL_FREQUENCIES else plane.take(xp.asarray(np.array(kept)), axis=2)
        )
    return BlockImage(
        cut if count > 1 else cut._replace(sampling=((1, 1),)), tables, image.colour, planes
    )


def _checked_box(frame: Frame, box: Box | None, flip: bool) -> Box:
    across, down = (8 * factor for factor in frame.most)
    if box is None:
        if flip and frame.width % across:
            raise CodecError(
                f"a width of {frame.width} is not a multiple of {across}: crop before a flip"
            )
        return 0, 0, frame.height, frame.width
    top, left, height, width = box
    if top % down or height % down or left % across or width % across:
        raise CodecError(f"the crop {box} is not aligned to this image's {down} x {across} MCUs")
    if top + height > frame.height or left + width > frame.width:
        raise CodecError(f"the crop {box} does not fit in {frame.height} x {frame.width} pixels")
    return box


@lru_cache(16)
def _resampling_matrix(new: int, old: int) -> NDArray[np.float64]:
    """Takes `old` blocks' coefficients to `new` blocks', by repeating and averaging samples.

    Entries are multiples of 2^-14, so that sums are exact and the same on every device.
    """
    t = dct_matrix(8)
    samples = np.kron(np.eye(old), t.T).repeat(new, 0).reshape(8 * new, old, -1).mean(1)
    return np.asarray(np.rint(np.kron(np.eye(new), t) @ samples * 16384) / 16384)


def _resample(
    plane: Array,
    table: NDArray[np.uint16],
    ratios: Sequence[tuple[int, int]],
    blocks: Box,
    dequantize: bool,
) -> Array:
    """Some blocks of the plane at another sampling."""
    down, across = (
        (side, _resampling_matrix(new // math.gcd(new, old), old // math.gcd(new, old)), first)
        for side, (new, old), first in zip(plane.shape, ratios, blocks, strict=False)
    )
    out = np.empty((*blocks[2:], 64), np.int16)
    core.regroup_blocks(np.ascontiguousarray(to_host(plane)), table, down, across, dequantize, out)
    return like(out, plane) if on_gpu(plane) else out
