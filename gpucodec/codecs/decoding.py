"""Runs the decoders: the host's part file by file, then the device's part for a whole chunk."""

from collections.abc import Sequence

import numpy as np

from gpucodec.backends.arrays import namespace
from gpucodec.backends.protocol import Array, Blocks, Synthesis, Worker
from gpucodec.codecs.base import Pending


def finish(worker: Worker, pending: Sequence[Pending], reduce: int) -> list[Array]:
    """Return the (H, W, C) images, on the worker's device."""
    images: list[Array] = [None] * len(pending)
    kinds: dict[type, list[int]] = {}
    for i, item in enumerate(pending):
        kinds.setdefault(type(item.job), []).append(i)
    for kind, which in kinds.items():
        jobs = [pending[i].job for i in which]
        made = (
            worker.synthesise(jobs)
            if kind is Synthesis
            else worker.jpeg_inverse(jobs)
            if kind is Blocks
            else [job(worker) for job in jobs]
        )
        for i, image in zip(which, made, strict=True):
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
        exact = (
            (np.int32 if dtype.itemsize < 4 else np.int64) if whole else np.result_type(dtype, "f8")
        )
        rows = image[..., ::2, :, :].astype(exact) + image[..., 1::2, :, :].astype(exact)
        total = rows[..., ::2, :] + rows[..., 1::2, :]
        image = ((total + 2) >> 2 if whole else total / 4).astype(dtype)
    return image
