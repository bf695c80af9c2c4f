"""The host's part of decoding an svd file."""

import numpy as np

from gpucodec.backends.protocol import HostBands
from gpucodec.codecs import container
from gpucodec.codecs.plans import Plan, Request
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.codecs.svd.format import MIXED, Factors, layout_of
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    height, width, channels = shape = file.header.shape3
    flags = reader.byte()
    if flags > MIXED:
        raise UnsupportedError(f"svd flags {flags & ~MIXED:#04x} are unknown")
    sample_range, (step,) = SampleRange.read(reader, file.header.dtype), reader.unpack("<f")
    ranks = [reader.varint() for _ in range(channels)]
    terms = sum(ranks)
    values = np.frombuffer(reader.take(4 * terms), np.float32)
    if (
        max(ranks) > min(height, width)
        or (flags and channels != 3)
        or not (0 < step < 1e30 and ((values > step) & (values < 1e30)).all())
    ):
        raise CorruptError("the ranks, step or singular values are illegal")
    smooth = np.unpackbits(
        np.frombuffer(reader.take(-(-terms // 8)), np.uint8), count=terms
    ).astype(bool)
    rows = np.zeros((terms, height + width), np.int32)
    if terms:
        (bands := HostBands(layout_of(rows.shape))).decode(reader.rest(), 1)
        bands.read(0, rows)
        rows[smooth] = rows[smooth].cumsum(1, np.int32)
    return Plan(
        lambda worker: Factors(
            sample_range, shape, bool(flags), ranks, step, values, *worker.load([rows])
        ).picture()
    )
