"""The host's part of decoding an svd file."""

from typing import NamedTuple

import numpy as np

from gpucodec.backends.protocol import HostBands, Worker
from gpucodec.codecs import container
from gpucodec.codecs.plans import Plan, Request, Stackable
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.codecs.svd.format import MIXED, Factors, layout_of
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader
from gpucodec.typing import Array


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
    key = sample_range.dtype, shape, bool(flags)
    return Plan(
        Stackable(
            key, _multiply, _Terms(sample_range, shape, bool(flags), ranks, step, values, rows)
        )
    )


class _Terms(NamedTuple):
    """One image's, channel after channel."""

    sample_range: SampleRange
    shape: tuple[int, int, int]
    mixed: bool
    ranks: list[int]
    step: float
    values: Array
    rows: Array


def _multiply(worker: Worker, images: list[_Terms]) -> Array:
    first, ranks = images[0], np.array([own.ranks for own in images])
    used = np.arange(max(ranks.max(), 1)) < ranks[..., None]
    values, rows = (
        np.zeros(used.shape, np.float32),
        np.zeros((*used.shape, first.rows.shape[1]), np.int32),
    )
    values[used] = np.concatenate([own.values for own in images])
    rows[used] = np.concatenate([own.rows for own in images])
    limits = SampleRange(
        first.sample_range.dtype, *np.array([own.sample_range[1:] for own in images]).T
    )
    steps = np.array([own.step for own in images])
    return Factors(
        limits, first.shape, first.mixed, ranks, steps, values, *worker.load([rows])
    ).picture()
