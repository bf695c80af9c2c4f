"""Gives each source to its codec: directly where that can be, and otherwise in parts."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec, Encoded, NotFiniteError, Source
from gpucodec.codecs.composite import exact, lossy, missing, ranges
from gpucodec.codecs.composite import format as cf
from gpucodec.codecs.composite.format import Part
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.errors import CodecError

_LENGTHS = 8  # Bytes that the lengths of a file and of the payload may grow by.


def encode(
    codec: Codec, worker: Worker, sources: Sequence[Source], measure: bool, all_direct: bool = False
) -> list[Encoded]:
    """Encode a sub-batch, of which `are_direct` may be known to hold."""
    direct = [i for i, source in enumerate(sources) if all_direct or is_direct(codec, source)]
    try:
        made = codec._encode(worker, [sources[i] for i in direct], measure) if direct else []
    except NotFiniteError:  # Rare, and so not looked for beforehand.
        direct = [i for i in direct if np.isfinite(to_host(sources[i].pixels)).all()]
        made = codec._encode(worker, [sources[i] for i in direct], measure) if direct else []
    done = dict(zip(direct, made, strict=True))
    return [done.get(i) or _in_parts(codec, worker, own, measure) for i, own in enumerate(sources)]


def fits_one_file(source: Source) -> bool:
    """Whether the other codecs take an array of this type and shape."""
    pixels = source.pixels
    fits = pixels.ndim == 3 and pixels.shape[2] <= container.MAX_CHANNELS
    return fits and pixels.dtype in container.DTYPES and not source.channel_first


def _data_range(codec: Codec, source: Source) -> float | str | None:
    return getattr(codec, "data_range", None) or (ranges.ROBUST if source.robust else None)


def _has_no_demands(source: Source) -> bool:
    return source.nodata is None and source.hidden is None and not source.exact


def is_direct(codec: Codec, source: Source) -> bool:
    """Whether a source of finite samples needs no parts."""
    simple = _has_no_demands(source) and _data_range(codec, source) != ranges.ROBUST
    return fits_one_file(source) and (simple or isinstance(codec, Lossless))


def are_direct(codec: Codec, sources: Sequence[Source]) -> bool:
    """Whether `is_direct` holds for them all. One of each kind is asked."""
    kinds = {
        (
            own.pixels.ndim,
            own.header.shape[2:],
            own.header.dtype,
            own.hidden is None,
            own.channel_first,
            own.nodata,
            own.exact,
            own.robust,
        ): own
        for own in sources
    }
    return all(is_direct(codec, own) for own in kinds.values())


def _in_parts(codec: Codec, worker: Worker, source: Source, measure: bool) -> Encoded:
    pixels = to_host(source.pixels)
    frames = pixels if pixels.ndim == 4 else pixels[None]
    frames = np.moveaxis(frames, 1, -1) if source.channel_first else frames
    if plain := _with_fixed_range(codec, source, frames[0]):
        return plain._encode(worker, [source], measure)[0]

    def pack(parts: Sequence[Part]) -> bytes:
        flags = bytes([cf.CHANNEL_FIRST * source.channel_first])
        return container.pack("composite", source.header, [flags, *map(Part.pack, parts)])

    with validate.naming(source.label):
        pieces: Any = (
            piece
            for number, frame in enumerate(frames)
            for piece in _pieces(codec, worker, source, number, frame)
        )
        if bpp := getattr(codec, "bpp", None):
            pieces = list(pieces)
            fixed = len(pack([own if isinstance(own, Part) else own.empty for own in pieces]))
            _share_budget(pieces, bpp, frames.shape, fixed)
        coded = [(p, math.inf) if isinstance(p, Part) else p.encode(measure) for p in pieces]
    psnr = min(psnr for _, psnr in coded) if measure else None
    return Encoded(pack([part for part, _ in coded]), psnr)


def _with_fixed_range(codec: Codec, source: Source, frame: NDArray[Any]) -> Codec | None:
    """One channel with nothing missing and no outlier needs no parts for its robust range."""
    simple = fits_one_file(source) and _has_no_demands(source) and frame.shape[2] == 1
    if not (simple and isinstance(codec, Wavelet)) or (absent := missing.find(frame, None)).any():
        return None
    (own,) = ranges.ranges_of(frame, absent, ranges.ROBUST)
    if not lossy.suits(own, frame.dtype, codec.psnr):
        return None if codec.bpp else Lossless()
    near = max(own.start - own.low, own.high - own.end) <= lossy.REACH * own.peak
    return dataclasses.replace(codec, data_range=own.peak) if near else None


def _pieces(
    codec: Codec, worker: Worker, source: Source, number: int, frame: NDArray[Any]
) -> Iterator[Part | lossy.Group]:
    """Runs of channels that are all exact, or all lossy."""
    channels, data_range = frame.shape[2], _data_range(codec, source)
    is_lossy, most = [False] * channels, cf.MOST_CHANNELS
    if not isinstance(codec, Lossless):
        absent = missing.find(frame, source.nodata, source.hidden)
        found, psnr = ranges.ranges_of(frame, absent, data_range), getattr(codec, "psnr", None)
        is_lossy = [
            (number, c) not in source.exact and lossy.suits(own, frame.dtype, psnr)
            for c, own in enumerate(found)
        ]
        most = most if isinstance(codec, Wavelet) else 1
    for (loses, _), run in groupby(range(channels), lambda c: (is_lossy[c], c // most)):
        members = list(run)
        some = slice(members[0], members[-1] + 1)
        if not loses:
            yield exact.part_of(worker, frame[..., some])
            continue
        own = codec
        if isinstance(codec, Wavelet) and codec.quality is not None:
            qualities = validate.per_channel(codec.quality, channels)[some]
            own = dataclasses.replace(codec, quality=qualities)
        pooled = data_range != ranges.ROBUST
        yield lossy.Group(
            worker, own, frame[..., some], absent[..., some], found[some], source.nodata, pooled
        )


def _share_budget(pieces: Sequence[Any], bpp: float, shape: tuple[int, ...], fixed: int) -> None:
    """The lossy parts share what the exact ones, the masks and the header leave."""
    groups = [own for own in pieces if isinstance(own, lossy.Group)]
    budget = math.floor(min(bpp, 1e6) * math.prod(shape[:3]) / 8)
    left = budget - fixed - _LENGTHS * len(groups)
    if left < bool(groups):
        raise CodecError(
            f"bpp={bpp:g} cannot be met: it allows {budget} bytes, and what must be exact in this "
            f"image takes {fixed}"
        )
    channels = sum(own.empty.channels for own in groups)
    for own in groups:
        share = 8 * left * own.empty.channels / channels / (shape[1] * shape[2])
        own.codec = dataclasses.replace(own.codec, bpp=share)  # type: ignore[type-var]
