"""Decodes a composite file. Its parts' files run on the device, and the host joins them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import shrink, to_host
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import chunks, container, plans
from gpucodec.codecs.composite import format as cf
from gpucodec.codecs.composite.format import Method, Part
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.keys import from_keys
from gpucodec.codecs.lossless import value_tables
from gpucodec.codecs.plans import Plan, Request
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Data, Reader
from gpucodec.typing import Array

_INNER_CODECS = ("wavelet", "lossless", "svd", "pipeline", "bounded")


def plan(file: container.File, request: Request) -> Plan:
    """Check that the parts cover the array."""
    header, reader = file.header, Reader(file.payload)
    if (flags := reader.byte()) > cf.CHANNEL_FIRST:
        raise UnsupportedError(f"composite flags {flags & ~1:#04x} are unknown")
    if header.dtype.kind == "c" or (flags and len(header.shape) == 2):
        raise CorruptError("a composite file of this type or shape is illegal")
    height, width, channels = (*header.shape[1:], header.shape[0]) if flags else header.shape3
    frames: list[list[Part]] = []
    for _ in range(chunks.frames_of(header)):
        frames.append([])
        left = channels
        while left > 0:
            frames[-1].append(Part.read(reader, header.dtype))
            left -= frames[-1][-1].channels
        if left:
            raise CorruptError("the parts do not match the channels")
    if reader.remaining or not frames:
        raise CorruptError("the parts do not match the frames")

    def join(worker: Worker) -> Array:
        reduce = request.reduce
        size = (-(-height >> reduce), -(-width >> reduce))
        image = np.empty((len(frames), *size, channels), header.dtype)
        for frame, parts in zip(image, frames, strict=True):
            first = 0
            for part in parts:
                shape = (height, width, part.channels)
                own = samples_of(worker, part, shape, header.dtype, request)
                frame[..., first : first + part.channels] = own
                first += part.channels
        if flags:
            image = np.ascontiguousarray(np.moveaxis(image, -1, 1))
        return worker.load([image if Chunk.FRAMES in header.chunks else image[0]])[0]

    return Plan(join, request.reduce)


def samples_of(
    worker: Worker, part: Part, shape: tuple[int, ...], dtype: np.dtype[Any], request: Request
) -> NDArray[Any]:
    """When reducing, a block is an exception if its first sample is. None is averaged."""

    def inner(data: Data, *dtypes: Any, shapes: tuple[Any, ...] = (shape,)) -> NDArray[Any]:
        file = container.parse(data)
        own = file.header
        known = file.codec in _INNER_CODECS and not own.chunks
        if not (known and own.shape in shapes and own.dtype in dtypes):
            raise CorruptError("a part's file does not match the array")
        return to_host(plans.run(worker, [chunks.plan(file, request._replace(reduce=0))], 0)[0])

    if part.method == Method.PLAIN:
        samples = inner(part.files[0], dtype)
    elif part.method == Method.SCALED:
        samples = cf.unscale(inner(part.files[0], np.float32), part.side, dtype)
    elif part.method == Method.RANKS:
        planes = np.stack([inner(data, np.uint8, np.uint16) for data in part.files], -1)
        samples = value_tables.ValueTable.read(part.side, dtype, math.prod(shape)).restore(planes)
    else:
        size, shifts = dtype.itemsize, part.side[dtype.itemsize :]
        if len(shifts) != len(part.files) or max(shifts) >= 8 * size:
            raise CorruptError("a part's planes are malformed")
        keys = np.full(shape, np.frombuffer(part.side, f"u{size}", 1)[0])
        for data, shift in zip(part.files, shifts, strict=True):
            keys += inner(data, np.uint8, np.uint16).astype(keys.dtype) << keys.dtype.type(shift)
        samples = from_keys(keys, dtype)
    reduced = shrink(samples, request.reduce)
    cf.avoid_reserved(reduced, part.reserved)
    if part.mask:
        mask = inner(part.mask, np.uint8, shapes=(shape, (*shape[:2], 1))) != 0
        mask = np.broadcast_to(mask, shape)
        values = cf.read_values(part.exceptions, dtype, count := int(np.count_nonzero(mask)))
        if len(values) not in (1, count):
            raise CorruptError("a part's exceptions do not match its mask")
        samples[mask] = values
        firsts = (slice(None, None, 1 << request.reduce),) * 2
        np.copyto(reduced, samples[firsts], where=mask[firsts])
    return reduced
