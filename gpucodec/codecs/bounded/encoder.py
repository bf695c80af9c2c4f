"""Finds what a bound can serve in an array. All else is kept exactly, in a composite file."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import to_host
from gpucodec.backends.bounds import TYPES
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container
from gpucodec.codecs.base import Source
from gpucodec.codecs.bounded import format as bf
from gpucodec.codecs.bounded import volumes
from gpucodec.codecs.bounded.volumes import Limits
from gpucodec.codecs.composite import encoder as composite
from gpucodec.codecs.composite import exact, missing
from gpucodec.codecs.composite import format as cf
from gpucodec.codecs.composite.format import Method, Part
from gpucodec.codecs.lossless import Lossless
from gpucodec.typing import Array

_LEAST_ERROR, _MOST_RANGE = 1e-290, 1e290  # Beyond these, float64 would underflow or overflow.
_FEW_UNITS = 64  # Under so many in the last place, a bound may save less than exact coding does.


class Target(NamedTuple):
    """One of the two is None."""

    absolute: float | None
    relative: float | None

    def error(self, low: Any, high: Any) -> float:
        """For valid samples of that range, rounded down."""
        if self.relative is None:
            return self.absolute or 0.0
        wanted = min(Fraction(self.relative) * (Fraction(high) - Fraction(low)), Fraction(1e308))
        return math.nextafter(error, 0) if (error := float(wanted)) > wanted else error


def _limits(low: Any, high: Any, error: float, dtype: np.dtype[Any]) -> Limits | None:
    """None if loss cannot serve that range."""
    if dtype.kind == "f":
        suits = high - low <= _MOST_RANGE and min(error, high - low) >= _LEAST_ERROR
    else:
        suits = 0 < high - low <= bf.MOST_SPAN and error >= 1
    if suits and (high - low) / error <= volumes.MOST_STEPS:
        return Limits(low + 0, high + 0, min(error, high - low))  # Adding turns -0 into 0.
    return None


def _range(worker: Worker, array: Array) -> tuple[Any, Any]:
    if array.dtype == np.float32:  # A GPU's own comparisons would flush subnormals.
        return worker.ranges([array.reshape(-1, *array.shape[-2:])])[0]
    return to_host(array.min()).item(), to_host(array.max()).item()


def _exactly(worker: Worker, source: Source) -> bytes:
    return composite.encode(Lossless(), worker, [source], False)[0].data


def encode(worker: Worker, source: Source, target: Target) -> bytes:
    """A bounded file; or a composite or lossless one."""
    dtype = source.header.dtype
    if dtype not in TYPES:
        return _exactly(worker, source)
    (array,) = worker.load([source.pixels])
    low, high = _range(worker, array)
    nodata = missing.as_sample(source.nodata, dtype)
    has_holes = source.hidden is not None or (nodata is not None and low <= nodata.item() <= high)
    data = None
    if math.isfinite(high - low) and not (has_holes or source.exact or source.channel_first):
        error = target.error(low, high)
        if low == high or not error or (dtype.kind != "f" and error < 1):
            return _exactly(worker, source)
        if limits := _limits(low, high, error, dtype):
            coded = volumes.encode(worker, array, limits)
            if coded.failed is None:
                data = container.pack("bounded", source.header, [coded.payload])
        is_coarse = dtype.kind != "f" or error > _FEW_UNITS * float(np.finfo(dtype).eps) * max(
            -low, high
        )
        if data and (is_coarse and len(data) * 4 < array.nbytes * 3):
            return data
    data = data or _in_parts(worker, source, to_host(array), target)
    return data if len(data) * 4 < array.nbytes else min(_exactly(worker, source), data, key=len)


def _in_parts(worker: Worker, source: Source, array: NDArray[Any], target: Target) -> bytes:
    frames = array if array.ndim == 4 else array[None]
    # Slices that share their missing samples then share a mask.
    turned = source.channel_first or (
        array.ndim == 3
        and len(array) < min(array.shape[1:])
        and not source.exact
        and source.hidden is None
    )
    frames = np.moveaxis(frames, 1, -1) if turned else frames
    absent = np.stack([missing.find(frame, source.nodata, source.hidden) for frame in frames])
    valid = ~absent
    for number, channel in source.exact:
        valid[number, ..., channel] = False
    values = frames[valid]
    error = target.error(values.min().item(), values.max().item()) if values.size else 0.0
    del values, valid

    def parts() -> Iterator[Part]:
        for number, (frame, holes) in enumerate(zip(frames, absent, strict=True)):
            kinds = [
                ((number, c) in source.exact, c // cf.MOST_CHANNELS) for c in range(frame.shape[2])
            ]
            for (is_exact, _), run in groupby(range(len(kinds)), kinds.__getitem__):
                members = list(run)
                some = slice(members[0], members[-1] + 1)
                own = (
                    None
                    if is_exact
                    else _part(worker, frame[..., some], holes[..., some], error, source.nodata)
                )
                yield own or exact.part_of(worker, frame[..., some])

    flags = bytes([cf.CHANNEL_FIRST * turned])
    return container.pack("composite", source.header, [flags, *map(Part.pack, parts())])


def _part(
    worker: Worker,
    samples: NDArray[Any],
    absent: NDArray[np.bool_],
    error: float,
    nodata: float | None,
) -> Part | None:
    """Missing samples, those far from the median, and those that fail the bound are exceptions."""
    if absent.all():
        return None
    values, kept, dtype = samples[~absent], absent.copy(), samples.dtype
    if not _limits(values.min().item(), values.max().item(), error, dtype):
        middle = np.partition(values, values.size // 2)[values.size // 2]
        with np.errstate(all="ignore"):
            kept |= ~(
                abs(samples.astype(np.float64) - float(middle)) <= error * volumes.MOST_STEPS / 4
            )
        values = samples[~kept]
    if not (
        values.size and (limits := _limits(values.min().item(), values.max().item(), error, dtype))
    ):
        return None
    if (reserved := missing.as_sample(nodata, dtype)) is not None:
        limits = limits._replace(nodata=reserved.item())
    coded = volumes.encode(worker, worker.load([_filled(samples, kept, limits)])[0], limits)
    if coded.failed is not None:
        kept |= coded.failed
    file = container.pack("bounded", container.Header(samples.shape, dtype, {}), [coded.payload])
    return exact.with_exceptions(
        worker, Part(samples.shape[2], Method.PLAIN, b"", (file,)), samples, kept
    )


def _filled(samples: NDArray[Any], kept: NDArray[np.bool_], limits: Limits) -> NDArray[Any]:
    """Smoothly, where samples are kept apart."""
    filled, span = np.where(kept, samples.dtype.type(limits.low), samples), limits.high - limits.low
    for c in np.flatnonzero(kept.any((0, 1))):
        plane, holes = filled[..., c], kept[..., c]
        shares = ((plane.astype(np.float64) - limits.low) / span).astype(np.float32)
        guesses = missing.fill(shares, ~holes)[holes].clip(0, 0.999).astype(np.float64) * span
        if samples.dtype.kind == "f":
            plane[holes] = guesses + limits.low
        else:
            plane[holes] += guesses.astype(np.int64).astype(samples.dtype)
    return filled
