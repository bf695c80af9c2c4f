"""The general way from opened files to pictures, on a worker."""

from collections.abc import Sequence

import numpy as np

from gpucodec import validate
from gpucodec.backends.cpu.worker import CpuWorker
from gpucodec.backends.protocol import Worker
from gpucodec.backends.threads import parallel_map, thread_count
from gpucodec.codecs import container, plans
from gpucodec.codecs.blob import Blob
from gpucodec.codecs.plans import Plan, Request
from gpucodec.typing import Array


def decode_on(worker: Worker, blobs: Sequence[Blob], reduce: int) -> list[Array]:
    """The (H, W, C) images, on the worker's device."""
    request = Request(reduce, max(1, worker.threads // len(blobs)), _read_foreign)

    def plan(blob: Blob) -> Plan:
        with validate.naming(blob.label):
            return blob.plan(request)

    return plans.run(worker, parallel_map(plan, blobs, worker.threads), reduce)


def indices_of(blob: Blob, reduce: int, threads: int | None) -> Blob:
    """For mode="P". Labels cannot be averaged, so each block of a reduced image takes its first."""
    from gpucodec.api import reading

    if isinstance(blob.file, np.ndarray):
        samples = blob.file
    elif isinstance(blob.file, container.File) and blob.file.codec != "repack" and not blob.jpeg():
        with validate.naming(blob.label):
            picture = reading.picture_in(blob, threads)
        samples = picture.as_frames(picture.samples)
        samples = samples if picture.frames > 1 else samples[0]
    else:
        samples = decode_on(CpuWorker(thread_count(threads)), [blob], 0)[0].reshape(
            *blob.shape[:2], -1
        )
    samples = samples[..., :: 1 << reduce, :: 1 << reduce, :]
    return blob._replace(file=samples, shape=samples.shape)


def _read_foreign(data: bytes, max_pixels: int, version: int) -> Array:
    from gpucodec.formats import files  # It brings other libraries with it.

    return files.read(data, max_pixels, version).pixels
