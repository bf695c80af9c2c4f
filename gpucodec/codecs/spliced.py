"""A source file that holds its samples raw: they are coded exactly, and the rest is deflated."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.codecs import chunks, container
from gpucodec.codecs.deflate import deflate, inflate
from gpucodec.codecs.plans import Plan, Request
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Data, Reader, sized

_BIG_ENDIAN, _PLANAR = 1, 2
_MOST_RATIO = 1032  # Of DEFLATE.


class Places(NamedTuple):
    """Where a file holds the frames of an array."""

    flags: int
    starts: list[int]
    size: int  # Of a frame.


def _raw(frame: NDArray[Any], flags: int) -> bytes:
    frame = np.moveaxis(frame, -1, 0) if flags & _PLANAR and frame.ndim == 3 else frame
    return (frame.byteswap() if flags & _BIG_ENDIAN else frame).tobytes()


def locate(data: bytes, frames: NDArray[Any]) -> Places | None:
    """The frames' places, if all are in the file and in order. They are sought from the end."""
    planar = (0, _PLANAR) if frames.ndim == 4 else (0,)
    for flags in map(sum, product(planar, (0, _BIG_ENDIAN)[: frames.itemsize])):
        starts, end = [], len(data)
        for frame in frames[::-1]:
            raw = _raw(frame, flags)
            end = end - len(raw) if data.endswith(raw, 0, end) else _last(data, raw, end)
            if end < 0:
                break
            starts.append(end)
        else:
            return Places(flags, starts[::-1], frames[0].nbytes)
    return None


def _last(data: bytes, raw: bytes, end: int) -> int:
    """Only `find` takes linear time on flat data, so the search is of a window turned round."""
    reach = 2 * len(raw) + 4096
    while True:
        start = max(end - reach, 0)
        if (found := data[start:end][::-1].find(raw[::-1])) >= 0:
            return end - found - len(raw)
        if not start:
            return -1
        reach *= 4


def pack(data: bytes, places: Places, samples: bytes) -> bytes:
    """`samples` is a whole lossless or composite file of the array that was located."""
    ends = [0, *(start + places.size for start in places.starts)]
    gaps = [data[a:b] for a, b in zip(ends, [*places.starts, len(data)], strict=True)]
    rest = b"".join(map(sized, gaps))
    fields = [bytes([places.flags]), sized(deflate(rest)), samples]
    return container.pack("spliced", container.parse(samples).header, fields)


def _read(file: container.File) -> tuple[int, Data, memoryview]:
    reader = Reader(file.payload)
    if (flags := reader.byte()) >> 2:
        raise UnsupportedError(f"splice flags {flags & ~3:#04x} are unknown")
    return flags, reader.sized(), reader.rest()


def plan(file: container.File, request: Request) -> Plan:
    """Decode the samples alone."""
    inner = container.parse(_read(file)[2])
    if inner.codec not in ("lossless", "composite") or inner.header != file.header:
        raise CorruptError("the samples do not match the header")
    return chunks.plan(inner, request)


def rebuild(file: container.File, samples: NDArray[Any]) -> bytes:
    """The source, given what the file decodes to."""
    flags, rest, _ = _read(file)
    gaps = Reader(inflate(rest, _MOST_RATIO * len(rest)))
    pieces: list[bytes] = []
    for frame in samples.reshape(-1, *file.header.shape):
        pieces += bytes(gaps.sized()), _raw(frame, flags)
    pieces.append(bytes(gaps.sized()))
    if gaps.remaining:
        raise CorruptError("the source's other bytes do not match its frames")
    return b"".join(pieces)
