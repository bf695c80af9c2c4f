"""Exact coding: reversible colour, then the 5/3 wavelet or a predictor, whichever is smaller."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, isqrt
from typing import NamedTuple

import numpy as np

from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import REVERSIBLE, Array, Layout, Synthesis, Transform, Worker
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs import container, ranks
from gpucodec.codecs.base import (
    Codec,
    Encoded,
    Pending,
    Source,
    decode_bands,
    read_units,
    sample_ranges,
)
from gpucodec.codecs.wavelet_format import LEVELS, ROUNDING, identity_matrices
from gpucodec.entropy import band_layout
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader, join_parts, sized, varint

_STRIPS, _STRIP_ROWS = 2, 16  # The sample on which methods are compared.
_PATCHES = 4096
_DECORRELATED, _MAPPED = 4, 8


class Method(NamedTuple):
    """How an array of whole numbers from `low` to `high` is turned into bands."""

    predictor: int  # 0 for the wavelet.
    colour: tuple[int, int] | None  # The two weights of the reversible transform, in 1/16.
    low: int
    high: int

    @property
    def levels(self) -> int:
        return 0 if self.predictor else LEVELS

    def transform(self, channels: int) -> Transform:
        steps = np.ones(channels * (3 * self.levels + 1), np.float32)
        centre = (self.low + self.high + 1) // 2
        matrices = np.zeros_like(identity_matrices(channels))
        if self.colour:
            matrices[:, 0, :3] = 1, *self.colour
        return Transform(
            self.levels, REVERSIBLE, centre, self.low, self.high, matrices, steps, ROUNDING
        )

    def layout(self, shape: tuple[int, int, int], units: int) -> Layout:
        # Nine bits leave room to spare. Deeper images need the wider range of contexts.
        wide = self.high - self.low >= 512
        model = "predicted" if self.predictor else "reversible"
        return band_layout.wavelet_layout(
            model, shape, self.levels, self.predictor or band_layout.MEDIAN, units, wide
        )


@dataclass(frozen=True)
class Lossless(Codec):
    """Exact coding of any supported image."""

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        if floats := [source for source in sources if source.pixels.dtype == np.float32]:
            sample_ranges(worker, worker.load([source.pixels for source in floats]), floats)
        mapped = parallel_map(lambda source: ranks.apply(source.pixels), sources, worker.threads)
        images = worker.load([image for image, _ in mapped])
        methods = _choose(worker, images, sample_ranges(worker, images, sources))
        files = []
        for source, (_, table), image, method, segments in zip(
            sources, mapped, images, methods, _code(worker, images, methods), strict=True
        ):
            flags = method.predictor | _DECORRELATED * bool(method.colour) | _MAPPED * bool(table)
            fields = [bytes([flags]), sized(table) if table else b""]
            fields.append(struct.pack("2b", *method.colour) if method.colour else b"")
            if image.dtype != np.uint8:
                fields.append(np.array([method.low, method.high], image.dtype).tobytes())
            fields += [varint(_units(image)), *join_parts(segments)]
            files.append(Encoded(container.pack("lossless", source.header, fields), inf))
        return files


def _units(image: Array) -> int:
    return band_layout.segment_units(image.shape[0], image.size)


def _code(worker: Worker, images: Sequence[Array], methods: Sequence[Method]) -> list[list[bytes]]:
    pairs = list(zip(images, methods, strict=True))
    analysis = worker.analyse(
        images,
        [method.transform(image.shape[2]) for image, method in pairs],
        [method.layout(image.shape, _units(image)) for image, method in pairs],
    )
    return analysis.encode(range(len(images)))


def _choose(
    worker: Worker, images: Sequence[Array], ranges: Sequence[tuple[float, float]]
) -> list[Method]:
    """Code a few strips of each image in each way: first for the predictor, then for colour."""
    strips = [_strips(image) for image in images]
    colours = [colour_weights(image) for image in images]
    sizes: list[dict[Method, int]] = [{} for _ in images]

    def compare(trials: Sequence[tuple[int, Method]]) -> list[Method]:
        for wavelet in (True, False):  # One analysis serves one number of levels.
            parts = [
                (i, m, strip) for i, m in trials if wavelet == (m.levels > 0) for strip in strips[i]
            ]
            coded = _code(worker, [p[2] for p in parts], [p[1] for p in parts]) if parts else []
            for (i, method, _), segments in zip(parts, coded, strict=True):
                sizes[i][method] = sizes[i].get(method, 0) + sum(map(len, segments))
        return [min(tried, key=tried.__getitem__) for tried in sizes]

    best = compare(
        [
            (i, Method(predictor, colours[i], int(low), int(high)))
            for i, (low, high) in enumerate(ranges)
            for predictor in (0, band_layout.MEDIAN, band_layout.MEAN, band_layout.PLANE)
        ]
    )
    return compare([(i, m._replace(colour=None)) for i, m in enumerate(best) if m.colour])


def colour_weights(image: Array) -> tuple[int, int] | None:
    """The weights that leave least detail, judged on a lattice of pixels."""
    height, width, channels = image.shape
    if channels < 3 or min(height, width) < 2:
        return (0, 0) if channels >= 3 else None
    gap = max(1, isqrt(height * width // _PATCHES))
    a, b, c = (
        to_host(image[y : height - 1 + y : gap, x : width - 1 + x : gap, :3]).astype(np.int32)
        for y, x in ((0, 0), (0, 1), (1, 0))
    )
    red, green, blue = (2 * a - b - c).reshape(-1, 3).T
    red, blue = red - green, blue - green

    def best(weights: range, base: Array, term: Array) -> int:
        detail = abs(16 * base + np.array(weights, np.int32)[:, None] * term) + 32
        # The bits of a float grow as its logarithm does.
        return weights[int(detail.astype(np.float32).view(np.int32).sum(1, np.int64).argmin())]

    return best(range(0, 6, 2), green, red + blue), best(range(-12, 17, 2), blue, -red)


def _strips(image: Array) -> list[Array]:
    height = image.shape[0]
    rows = max(_STRIP_ROWS, height // 64)
    if height <= 2 * _STRIPS * rows:
        return [image]
    tops = ((2 * i + 1) * height // (2 * _STRIPS) - rows // 2 for i in range(_STRIPS))
    return [image[top : top + rows] for top in tops]


def prepare(file: container.File, reduce: int, threads: int) -> Pending:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    flags = reader.byte()
    if flags >> 4:
        raise UnsupportedError(f"lossless flags {flags & ~15:#04x} are unknown")
    mapping = ranks.Mapping.read(reader.sized() if flags & _MAPPED else None, file.header)
    dtype = mapping.coded_dtype
    colour = reader.unpack("2b") if flags & _DECORRELATED else None
    low, high = (0, 255) if dtype == np.uint8 else np.frombuffer(reader.take(4), dtype).tolist()
    if low > high:
        raise CorruptError(f"the sample range, {low} to {high}, is illegal")
    method = Method(flags & 3, colour, low, high)
    height, width, channels = shape = (*file.header.shape3[:2], mapping.coded_channels)
    layout = method.layout(shape, read_units(reader))
    reduce = min(reduce, method.levels) if mapping.is_identity else 0
    bands = decode_bands(reader, layout, reduce, threads)
    reduced = (-(-height >> reduce), -(-width >> reduce), channels)
    job = Synthesis(
        bands, layout, method.transform(channels), (height, width), reduce, reduced, dtype
    )
    return Pending(job, reduce, None if mapping.is_identity else partial(ranks.restore, mapping))
