"""The host's part of decoding a lossless file."""

from functools import partial

import numpy as np

from gpucodec.backends.protocol import (
    Synthesis,
)
from gpucodec.codecs import container
from gpucodec.codecs.lossless import histogram_packing
from gpucodec.codecs.lossless.format import DECORRELATED, MAPPED, Method
from gpucodec.codecs.plans import Plan, Request
from gpucodec.codecs.segments import decode_bands, read_units
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    flags = reader.byte()
    if flags >> 4:
        raise UnsupportedError(f"lossless flags {flags & ~15:#04x} are unknown")
    mapping = histogram_packing.Mapping.read(
        reader.sized() if flags & MAPPED else None, file.header
    )
    dtype = mapping.coded_dtype
    colour = reader.unpack("2b") if flags & DECORRELATED else None
    low, high = (0, 255) if dtype == np.uint8 else np.frombuffer(reader.take(4), dtype).tolist()
    if low > high:
        raise CorruptError(f"the sample range, {low} to {high}, is illegal")
    method = Method(flags & 3, colour, low, high)
    height, width, channels = shape = (*file.header.shape3[:2], mapping.coded_channels)
    layout = method.layout(shape, read_units(reader))
    reduce = min(request.reduce, method.levels) if mapping.is_identity else 0
    bands = decode_bands(reader, layout, reduce, request.threads)
    reduced = (-(-height >> reduce), -(-width >> reduce), channels)
    synthesis = Synthesis(
        bands, method.transform(channels), (height, width), reduce, reduced, dtype
    )
    return Plan(
        synthesis,
        reduce,
        None if mapping.is_identity else partial(histogram_packing.restore, mapping),
    )
