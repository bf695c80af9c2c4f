"""Decodes a bounded file: its slices' files, and then the lattice."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucodec.backends import bounds
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import chunks, container, plans
from gpucodec.codecs.bounded import across
from gpucodec.codecs.bounded import format as bf
from gpucodec.codecs.container import Chunk, Header
from gpucodec.codecs.plans import Plan, Request
from gpucodec.errors import CorruptError
from gpucodec.fields import Data
from gpucodec.typing import Array


def _slices(worker: Worker, files: Sequence[Data], shape: tuple[int, ...], dtype: Any) -> Array:
    planned, header = [], Header(shape[1:], np.dtype(dtype), {})
    for file in map(container.parse, files):
        if file.codec not in ("wavelet", "lossless") or file.header != header:
            raise CorruptError("a slice's file does not match the array")
        planned.append(chunks.plan(file, Request(threads=worker.threads)))
    return worker.load_stack(plans.run(worker, planned, 0)).reshape(shape)


def bases_of(worker: Worker, way: int, files: Sequence[Data], shape: tuple[int, ...]) -> Array:
    """What the wavelet files make of the samples, in steps."""
    decoded = _slices(worker, files, shape, np.float32)
    with np.errstate(all="ignore"):  # A damaged file may hold anything.
        return across.transform(decoded, True) if way & bf.ACROSS else decoded


def plan(file: container.File, request: Request) -> Plan:
    """Check the payload's fields. The rest waits for a worker."""
    header = file.header
    shape = (*[chunks.frames_of(header)] * (Chunk.FRAMES in header.chunks), *header.shape3)
    way, axis, lattice, files, corrections = bf.Payload.read(file.payload, shape, header.dtype)
    sliced = bf.slices_shape(shape, axis)

    def restore(worker: Worker) -> Array:
        bases = None
        if way & bf.WAVELET:
            on_host = bf.read_corrections(corrections, sliced, request.threads)
            bases, (indices,) = bases_of(worker, way, files, sliced), worker.load([on_host])
        else:
            indices = _slices(worker, files, sliced, np.int16)
            indices = across.sums(indices) if way & bf.ACROSS else indices
        samples = bounds.restore_samples(lattice, indices, bases, header.dtype)
        return bf.from_slices(samples, shape, axis)

    return Plan(restore)
