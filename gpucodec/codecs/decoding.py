"""Runs the decoders: the host's part file by file, then the device's part for a whole chunk."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpucodec.backends.arrays import namespace
from gpucodec.backends.protocol import Array, Blocks, Synthesis, Worker
from gpucodec.codecs.base import Pending


def finish(worker: Worker, pending: Sequence[Pending], reduce: int) -> list[Array]:
    """Return the (H, W, C) images, on the worker's device."""
    images: list[Array] = [item.job(worker) if callable(item.job) else None for item in pending]
    stages: dict[type, Callable[[Sequence[Any]], list[Array]]] = {Synthesis: worker.synthesise, Blocks: worker.jpeg_inverse}
    for kind, stage in stages.items():
        if which := [i for i, item in enumerate(pending) if isinstance(item.job, kind)]:
            for i, image in zip(which, stage([pending[i].job for i in which]), strict=True):
                images[i] = image
    return [
        shrink(item.finish(image) if item.finish else image, reduce - item.reduced)
        for item, image in zip(pending, images, strict=True)
    ]


def shrink(image: Array, times: int) -> Array:
    """Halve the last three axes' (H, W, C) picture `times` times, by the means of 2 x 2 pixels.

    An odd last row or column is paired with itself. Whole numbers round half up each time.
    """
    if times == 0:
        return image
    xp = namespace(image)
    dtype = image.dtype
    whole = dtype.kind in "iu"
    for _ in range(times):
        height, width = image.shape[-3:-1]
        if height == width == 1:
            break
        if height % 2:
            image = xp.concatenate([image, image[..., -1:, :, :]], axis=-3)
        if width % 2:
            image = xp.concatenate([image, image[..., -1:, :]], axis=-2)
        exact = (np.int32 if dtype.itemsize < 4 else np.int64) if whole else np.result_type(dtype, "f8")
        rows = image[..., ::2, :, :].astype(exact) + image[..., 1::2, :, :].astype(exact)
        total = rows[..., ::2, :] + rows[..., 1::2, :]
        image = ((total + 2) >> 2 if whole else total / 4).astype(dtype)
    return image
