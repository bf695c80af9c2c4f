"""The lossless encoder: chooses the colour transform and the predictor from a sample."""

import struct
from collections.abc import Sequence
from math import inf, isqrt

import numpy as np

from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import (
    Worker,
)
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs import container
from gpucodec.codecs.base import (
    Encoded,
    Source,
    sample_ranges,
)
from gpucodec.codecs.lossless import histogram_packing
from gpucodec.codecs.lossless.format import DECORRELATED, MAPPED, Method
from gpucodec.entropy import band_layout
from gpucodec.fields import join_parts, sized, varint
from gpucodec.typing import Array

_STRIPS, _STRIP_ROWS = 2, 16  # The sample on which methods are compared.
_PATCHES = 4096  # Pixels that the colour weights are fitted to: enough for their coarse steps.


def encode(worker: Worker, sources: Sequence[Source]) -> list[Encoded]:
    """Encode a sub-batch."""
    mapped = parallel_map(
        lambda source: histogram_packing.apply(source.pixels), sources, worker.threads
    )
    images = worker.load([image for image, _ in mapped])
    methods = _choose(worker, images, sample_ranges(worker, images, sources))
    files = []
    for source, (_, table), image, method, segments in zip(
        sources, mapped, images, methods, _code(worker, images, methods), strict=True
    ):
        flags = method.predictor | DECORRELATED * bool(method.colour) | MAPPED * bool(table)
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
