"""Resizes a sub-batch in two launches, each image along the axis that is its turn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucodec.backends.cuda import records
from gpucodec.backends.cuda.kernels import THREADS
from gpucodec.backends.cuda.packed import address
from gpucodec.backends.cuda.stream import Stream
from gpucodec.backends.protocol import RESAMPLED_TYPES, DeviceArray, Targets
from gpucodec.native import core


def resample(
    stream: Stream, images: Sequence[DeviceArray], targets: Targets, nearest: bool
) -> None:
    """All the arrays are on the stream's device."""
    outs = targets.outs
    rows_first = [
        not core.resizes_columns_first(*image.shape[:2], *out.shape[:2])
        for image, out in zip(images, outs, strict=True)
    ]
    packed = stream.empties(
        [
            (
                (
                    (image if rows else out).shape[0],
                    (out if rows else image).shape[1],
                    out.shape[2],
                ),
                image.dtype,
            )
            for image, out, rows in zip(images, outs, rows_first, strict=True)
        ]
    )
    middles = list(packed)
    (levels,) = (None,) if targets.levels is None else stream.upload(targets.levels)
    _run(stream, list(zip(images, middles, rows_first, targets.flips, strict=True)), nearest, None)
    rows_second = [not rows for rows in rows_first]
    _run(stream, list(zip(middles, outs, rows_second, targets.flips, strict=True)), nearest, levels)


def _run(
    stream: Stream,
    passes: Sequence[tuple[Any, Any, bool, bool]],
    nearest: bool,
    levels: DeviceArray,
) -> None:
    """Each pass is from an array to another, along rows or not, and with a flip or not."""
    axes = [(a.shape[rows], b.shape[rows], nearest, rows and flip) for a, b, rows, flip in passes]
    distinct = list(dict.fromkeys(axes))
    tables = dict(
        zip(distinct, stream.upload(*(core.resize_taps(*axis) for axis in distinct)), strict=True)
    )
    fields = [
        (
            (address(a), *a.strides),
            (address(b), *b.strides),
            address(tables[axis]),
            0 if levels is None else address(levels),
            *b.shape,
            a.shape[2],
            RESAMPLED_TYPES.index(a.dtype),
            tables[axis].size // axis[1],
            rows,
        )
        for (a, b, rows, _), axis in zip(passes, axes, strict=True)
    ]
    parts = -(-np.array([b.size for _, b, _, _ in passes]) // THREADS)
    stream.run("resample.resample", parts, *stream.upload(np.array(fields, records.PASS)))
