"""Sweeps one method over one image. Every point is really encoded and decoded."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gpucodec
from gpucodec import api, metrics, validate
from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Source
from gpucodec.codecs.pipeline import Pipeline
from gpucodec.codecs.pipeline.recipe import Trace
from gpucodec.codecs.stacks import stacks_of
from gpucodec.codecs.svd.encoder import decompose
from gpucodec.codecs.svd.format import Factors
from gpucodec.errors import UnsupportedError
from gpucodec.stages.base import geometric
from gpucodec.stages.coding import scan_of, scanned
from gpucodec.stages.quantisers import QUALITIES
from gpucodec.study import scores
from gpucodec.study.references import BOUNDED_REFERENCES, OTHERS, REFERENCES
from gpucodec.typing import Array

METHODS: tuple[str, ...] = (
    *(name for name in gpucodec.METHODS if name != "lossless-jpeg"),
    "wavelet-visual",
    "bounded",
    *OTHERS,
)
RATIOS = (2, 4, 8, 16, 32, 56, 96, 150)
SHOWN_RATIOS = (4, 32, 96)  # Those whose pictures the report shows.
COLUMNS = (
    "image",
    "method",
    "parameter",
    "bytes",
    "bpp",
    "cr_rle",
    "cr_nnz",
    "psnr",
    "delta_e_psnr",
    "ssim",
    "ratio",
    "triplet_bytes",
    "reference",
    "max_error",
    "ssimulacra2",
    "score",
)

_SHARES = geometric(1e-5, 0.3)  # Of the range: the largest errors that are tried.
_LEAST_SIDE = 8

Row = dict[str, Any]


class Coded(NamedTuple):
    """A file, and a function that gives the columns which only its encoder knows."""

    data: bytes
    columns: Callable[[], Row] = dict


class Sweep(NamedTuple):
    """A method readied for one image: its settings from the finest to the coarsest."""

    values: Sequence[Any]
    encode: Callable[[Any], Coded]


def prepare(method: str, worker: Worker, source: Source) -> Sweep:
    """Do all that does not depend on the setting, such as the transform, once."""
    header = source.header
    if method in REFERENCES:
        if header.dtype != np.uint8 or header.shape[2:] not in ((), (3,)):
            raise UnsupportedError("the reference codecs are run on uint8 grey and RGB only")
        pixels, reference = (
            np.ascontiguousarray(source.pixels.reshape(header.shape)),
            REFERENCES[method],
        )
        return Sweep(reference.values, lambda value: Coded(bytes(reference.encode(pixels, value))))
    if method == "bounded":
        return _of_codec(
            _SHARES, lambda share: gpucodec.Bounded(relative_error=share), worker, source
        )
    if method in BOUNDED_REFERENCES:
        planes, encode = _planes(source.pixels), BOUNDED_REFERENCES[method].encode
        if not (span := float(np.ptp(planes))) or min(planes.shape[-2:]) < _LEAST_SIDE:
            raise UnsupportedError("it is not run on an image that is flat, or tiny")
        return Sweep(_SHARES, lambda share: Coded(bytes(encode(planes, share * span))))
    if method == "wavelet-visual":
        return _of_codec(QUALITIES, partial(gpucodec.Wavelet, tune="visual"), worker, source)
    (stack,) = stacks_of(worker, [source])
    image, codec = stack.pixels[0], gpucodec.method(method)
    if isinstance(codec, Pipeline):
        return _pipeline(method, Trace.start(image, stack.sample_range.of(0)), source)
    if method == "svd":
        terms = decompose(stack, min(*image.shape[:2], 256), False)
        return Sweep(
            range(terms.values.shape[2], 0, -1), lambda rank: _svd(terms.at_rank(rank), source)
        )
    if method == "lossless":
        return _of_codec([None], lambda _: codec, worker, source)
    return _of_codec(
        QUALITIES if method == "wavelet" else range(100, 0, -1), type(codec), worker, source
    )


def _planes(image: Array) -> Array:
    """As SZ3 and SPERR take an image: float32, with any channels first."""
    planes = np.moveaxis(image.reshape(*image.shape[:2], -1), 2, 0)
    return np.ascontiguousarray(planes if len(planes) > 1 else planes[0], np.float32)


def _of_codec(
    values: Sequence[Any], make: Callable[[Any], gpucodec.Codec], worker: Worker, source: Source
) -> Sweep:
    here = [source._replace(pixels=worker.load([source.pixels])[0])]
    return Sweep(values, lambda value: Coded(make(value)._encode(worker, here, False)[0].data))


def _pipeline(method: str, start: Trace, source: Source) -> Sweep:
    # A loss factor reaches further than a quality, whose steps stop at 255.
    codec = gpucodec.method(method, loss=1) if method == "dct-quant" else gpucodec.method(method)
    assert isinstance(codec, Pipeline)
    common, run, values = codec._sweeper(start)
    dense = sum(int((plane != 0).sum()) for plane in common.planes)
    raw_bits = 8 * source.pixels.nbytes

    def encode(value: Any) -> Coded:
        trace = run(value)
        data = trace.pack(source.header)

        def columns() -> Row:
            scans = list(map(scan_of, trace.notes[-1]))
            channels = list(map(scanned, trace.planes, scans))
            symbols = np.concatenate(channels)
            side_bits = 8 * sum(
                array.nbytes
                for notes in trace.notes
                for own in notes
                for array in own.side.values()
            )
            return {
                "cr_rle": raw_bits
                / (
                    8 * len(data)
                    if method == "dwt-svd"
                    else raw_bits / metrics.cr_rle(symbols, raw_bits) + side_bits
                ),
                "cr_nnz": dense / max(sum(int((plane != 0).sum()) for plane in trace.planes), 1),
                "triplet_bytes": sum(
                    metrics.triplet_bits(own, scan.block)
                    for own, scan in zip(channels, scans, strict=True)
                )
                / 8,
            }

        return Coded(data, columns)

    return Sweep(values, encode)


def _svd(factors: Factors, source: Source) -> Coded:
    data = factors.pack(0, source.header)
    numbers = max(int(factors.ranks.sum()) * (factors.rows.shape[3] + 1), 1)
    return Coded(
        data,
        lambda: {
            "cr_rle": source.pixels.nbytes / len(data),
            "cr_nnz": source.pixels.size / numbers,
        },
    )


def choose(sweep: Sweep, raw_bytes: int, tries: int) -> dict[int, Coded]:
    """The settings, by index, that come nearest to RATIOS. Each costs up to `tries` encodings."""
    last = len(sweep.values) - 1
    coded: dict[int, Coded] = {}

    def miss(index: int, ratio: float) -> float:
        if index not in coded:
            coded[index] = sweep.encode(sweep.values[index])
        return math.log(raw_bytes / len(coded[index].data) / ratio)

    for index in (0, last // 2, last):
        miss(index, 1)
    for ratio in sorted(RATIOS, key=lambda ratio: ratio not in SHOWN_RATIOS):
        for _ in range(tries):
            known = sorted(coded)
            gaps = [
                (a, b)
                for a, b in itertools.pairwise(known)
                if miss(a, ratio) < 0 < miss(b, ratio) and b - a > 1
            ]
            if not gaps or min(abs(miss(index, ratio)) for index in known) < (
                0.04 if ratio in SHOWN_RATIOS else 0.15
            ):
                break
            a, b = gaps[0]
            share = min(max(miss(a, ratio) / (miss(a, ratio) - miss(b, ratio)), 0.1), 0.9)
            miss(min(max(round(a + (b - a) * share), a + 1), b - 1), ratio)
    wanted = {min(coded, key=lambda index: abs(miss(index, ratio))) for ratio in RATIOS}
    if len(wanted) < 4:  # Size hardly changes, as in delta modulation: show the settings anyway.
        wanted |= {last * i // 4 for i in range(5)}
    return {
        index: coded.get(index) or sweep.encode(sweep.values[index]) for index in sorted(wanted)
    }


def decode(method: str, data: bytes, original: Array, device: str) -> Array:
    """On the host, with the original's shape."""
    if method in BOUNDED_REFERENCES:
        planes = BOUNDED_REFERENCES[method].decode(data, _planes(original))
        image = np.moveaxis(planes.reshape(-1, *original.shape[:2]), 0, 2).reshape(original.shape)
        image = image if original.dtype.kind == "f" else np.rint(image)
        return np.asarray(image.clip(original.min(), original.max()), original.dtype)
    if method not in REFERENCES:
        return to_host(api.decode(data, device, 1))
    decoded = REFERENCES[method].decode(data)
    return decoded[..., 0] if decoded.ndim > original.ndim else decoded


def measure(method: str, value: Any, coded: Coded, original: Array, decoded: Array) -> Row:
    """A row of results.csv, less the image's name. What does not apply is None."""
    colour = original.shape[2:] in ((), (1,), (3,))
    return dict.fromkeys(COLUMNS) | {
        "method": method,
        "parameter": value,
        "bytes": len(coded.data),
        "bpp": metrics.bits_per_pixel(coded.data, original),
        "psnr": metrics.psnr(original, decoded),
        "delta_e_psnr": metrics.delta_e_psnr(original, decoded) if colour else None,
        "ssim": metrics.ssim(original, decoded),
        "ratio": original.nbytes / len(coded.data),
        "reference": method in OTHERS,
        "max_error": metrics.max_error(original, decoded, batch=False),
        "ssimulacra2": scores.ssimulacra2(original, decoded),
    }


class Point(NamedTuple):
    """One setting's row, its picture and its file."""

    row: Row
    decoded: Array
    data: bytes


def run(
    method: str, image: Array, device: str, settings: Sequence[Any] | None = None
) -> list[Point]:
    """At those of `settings` that suit the image. If there are none yet, it chooses them twice as
    densely as it does for None.
    """
    source = api.to_source(image)

    def pick(sweep: Sweep) -> dict[int, Coded]:
        if settings:
            return {i: sweep.encode(own) for i, own in enumerate(sweep.values) if own in settings}
        chosen = choose(sweep, image.nbytes, 1 if method == "avif" else 4)
        between = {(a + b) // 2 for a, b in itertools.pairwise(chosen) if settings is not None}
        return {
            i: chosen.get(i) or sweep.encode(sweep.values[i]) for i in sorted({*chosen, *between})
        }

    def work(worker: Worker, sources: Sequence[Source]) -> list[list[tuple[Any, Coded, Row]]]:
        with validate.foreign_errors(
            f"output of {method}", (Exception,) if method in OTHERS else ()
        ):
            chosen = pick(sweep := prepare(method, worker, source))
        return [[(sweep.values[i], Coded(own.data), own.columns()) for i, own in chosen.items()]]

    points = []
    (results,) = api.select(device, image.size).run(work, [source], [image.size], 1)
    for value, coded, columns in results:
        decoded = decode(method, coded.data, image, device)
        row = measure(method, value, coded, image, decoded) | columns
        points.append(Point(row, decoded, coded.data))
    return points
