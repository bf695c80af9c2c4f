"""Wide samples of few or of evenly spaced values, as their places in a table.

Data that was once packed as integers, as weather data is, lies on a line: offset + place * spacing,
but for its rounding. Its table is that line, and what each value that occurs differs from it by.
"""

import struct
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import namespace
from gpucodec.codecs.deflate import inflate
from gpucodec.codecs.keys import from_keys, to_keys
from gpucodec.errors import CorruptError
from gpucodec.fields import Data, Reader, varint
from gpucodec.typing import Array

PROBE = 1 << 12  # Samples that show whether a table is worth making.
_LISTED, _LINE = range(2)
_Line = tuple[float, float]  # An offset and a spacing.


def _most_entries(samples: int) -> int:
    return min(max(1 << 17, 16 * samples), 1 << 24)


def _low_bits(entries: int) -> int:
    """Those of a place that do not fit in its first plane."""
    return max((entries - 1).bit_length() - 16, 0)


def _keys_on(line: _Line, places: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        return to_keys((line[0] + places * line[1]).astype(dtype))


class ValueTable(NamedTuple):
    """A value for each place."""

    values: NDArray[Any]

    @classmethod
    def read(cls, data: Data, dtype: np.dtype[Any], samples: int) -> "ValueTable":
        reader, size = Reader(data), dtype.itemsize
        kind, count = reader.byte(), reader.varint()
        line = reader.unpack("<2d") if kind == _LINE else (0, 0)
        legal = kind <= (dtype.kind == "f") and 0 < count <= _most_entries(samples)
        if (
            not (legal and np.isfinite(line).all())
            or len(raw := inflate(reader.rest(), count * size)) < count * size
        ):
            raise CorruptError("a table of values is malformed")
        steps = np.frombuffer(raw, np.uint8).reshape(size, count).T.copy().view(f"u{size}")[:, 0]
        if kind == _LISTED:
            return cls(from_keys(steps.cumsum(dtype=steps.dtype), dtype))
        keys = _keys_on((line[0], line[1]), np.arange(count), dtype) + (steps >> 1 ^ -(steps & 1))
        return cls(from_keys(keys, dtype))

    @property
    def planes(self) -> int:
        return 1 + bool(_low_bits(len(self.values)))

    def restore(self, planes: Array) -> Array:
        """From a last axis of planes, on any device. A place past the end takes the last value."""
        if planes.shape[-1] != self.planes:
            raise CorruptError("a table of values does not match its places")
        xp, places = namespace(planes), planes[..., 0].astype(np.int32)
        if shift := _low_bits(len(self.values)):
            places = (places << shift) + planes[..., 1]
        bits = xp.asarray(self.values.view(f"u{self.values.itemsize}"))
        return bits.take(xp.minimum(places, len(self.values) - 1)).view(self.values.dtype)


def _pack(kind: int, steps: NDArray[Any], line: bytes = b"") -> bytes:
    """The steps' first bytes come first, and so on."""
    coder = zlib.compressobj(6, wbits=-15)
    raw = steps.view(np.uint8).reshape(len(steps), -1).T.tobytes()
    return bytes([kind]) + varint(len(steps)) + line + coder.compress(raw) + coder.flush()


def _fit(values: NDArray[Any], most: int) -> tuple[slice, NDArray[np.int64], _Line] | None:
    """Those of some sorted values that lie on a line, their places there, and the line.

    A few at either end may not: infinities, NaN, and numbers that stand for a missing sample.
    """
    with np.errstate(all="ignore"):
        x = values.astype(np.float64)
        gaps = np.diff(x)
        if values.dtype.kind != "f" or len(gaps) < 64:
            return None
        far = np.flatnonzero(~(gaps <= x[-9] - x[8]))
        some = slice(max(far[far < 8] + 1, default=0), min(far[far >= 8] + 1, default=len(x)))
        x = x[some]
        gaps = np.diff(x)
        if len(gaps) < 32 or not np.isfinite(gaps.sum()) or not gaps.any():
            return None
        spacing = gaps[gaps > 0].min()  # The two zeros are a gap of 0.
        if spacing < 4 * np.finfo(values.dtype).eps * abs(x).max() or x[-1] - x[0] > most * spacing:
            return None
        for reach in (1.5, 3.5, 8, 64, 1024, most):  # Each estimate is good enough for longer gaps.
            short = gaps[gaps < reach * spacing]
            spacing = short.sum() / np.rint(short / spacing).sum()
        places = np.concatenate([[0], np.rint(gaps / spacing).cumsum()])
        centred = places - places.mean()
        spacing = (centred * (x - x[0])).sum() / (centred * centred).sum()
        offset = x[0] + (x - x[0] - places * spacing).mean()
        if not abs(offset + places * spacing - x).max() < spacing / 4:
            return None
    return some, places.astype(np.int64), (float(offset), float(spacing))


def _on_a_line(
    keys: NDArray[Any], dtype: np.dtype[Any], most: int
) -> tuple[NDArray[Any], bytes] | None:
    """The place of each distinct value, and the table."""
    if not (fitted := _fit(from_keys(keys, dtype), most)):
        return None
    some, inner, (offset, spacing) = fitted
    inner += np.concatenate([[0], (np.diff(inner) == 0).cumsum()])  # -0 and 0 need a place each.
    after = inner[-1] + 1 + np.arange(len(keys) - some.stop)
    places = np.concatenate([np.arange(some.start), some.start + np.concatenate([inner, after])])
    if places[-1] >= most:
        return None
    # The numbers that made the data are likely to be short: in decimal, or as float32.
    decimal, binary = float(f"{spacing:.5g}"), float(np.float32(min(spacing, 1e38))) or spacing
    first, last = from_keys(keys[some][[0, -1]], dtype).tolist()
    starts = [
        (offset, spacing),
        (round(offset / decimal) * decimal, decimal),
        (first, (last - first) / int(inner[-1])),
        (first, decimal),
        (first, binary),
    ]
    lines = [(start - some.start * step, step) for start, step in starts]
    line = min(lines, key=lambda own: np.count_nonzero(keys - _keys_on(own, places, dtype)))
    signed = (keys - _keys_on(line, places, dtype)).view(f"i{keys.itemsize}")
    steps = np.zeros(places[-1] + 1, keys.dtype)
    steps[places] = (signed << 1 ^ signed >> 8 * keys.itemsize - 1).view(keys.dtype)
    return places, _pack(_LINE, steps, struct.pack("<2d", *line))


def is_likely(probe: NDArray[Any], samples: int) -> bool:
    """Whether about PROBE of an array's samples repeat themselves, or lie on a line."""
    keys, counts = np.unique(to_keys(np.ascontiguousarray(probe)), return_counts=True)
    repeats = 16 * np.count_nonzero(counts > 1) > len(keys)
    return bool(repeats or _fit(from_keys(keys, probe.dtype), _most_entries(samples)))


def find(samples: NDArray[Any]) -> tuple[NDArray[Any], bytes] | None:
    """The places, with a last axis of one or two planes, and the table; if that pays."""
    if not is_likely(samples.flat[:: samples.size // PROBE | 1], samples.size):
        return None
    every, most = to_keys(np.ascontiguousarray(samples)), _most_entries(samples.size)
    keys, counts = np.unique(every, return_counts=True)
    options = []  # Each has its cost in bytes, beyond that of ranks.
    if line := _on_a_line(keys, samples.dtype, most):
        # Where values are sparse on the line, their places take more bits than their ranks.
        unused = np.frexp(np.diff(line[0], prepend=-1).astype(np.float64))[1] - 1
        options.append((len(line[1]) + int((unused * counts).sum()) // 8, *line))
    if 2 * len(keys) <= samples.size and len(keys) <= most:
        table = _pack(_LISTED, np.diff(keys, prepend=keys.dtype.type(0)))
        options.append((len(table), np.arange(len(keys)), table))
    if not options:
        return None
    _, places, table = min(options, key=lambda option: option[0])
    if len(table) * 8 > samples.nbytes and len(keys) > 256:
        return None
    found, shift = (
        places.astype(np.int32)[np.searchsorted(keys, every)],
        _low_bits(int(places[-1]) + 1),
    )
    planes = np.stack([found >> shift, found & (1 << shift) - 1], -1) if shift else found[..., None]
    return planes.astype(np.uint8 if places[-1] < 256 else np.uint16), table
