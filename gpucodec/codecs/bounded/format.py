"""The payload of a bounded file, and the slices that it is made of."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends.bounds import TYPES, Lattice
from gpucodec.entropy import band_layout
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Data, Reader, join_parts, sized, varint
from gpucodec.native import core
from gpucodec.typing import Array

WAVELET, ACROSS = 1, 2  # Flags. The two bits above them are the axis.
MOST_SPAN = 1 << 50  # Of integers, which are exact as float64 below that.
MOST_UNITS = 1 << 20


class Payload(NamedTuple):
    """`files` has one for each slice. Under WAVELET, `corrections` is a band of them all."""

    way: int
    axis: int
    lattice: Lattice
    files: list[Data]
    corrections: Data = b""

    def pack(self, dtype: np.dtype[Any]) -> bytes:
        centre, step, low, high, origin = self.lattice[:5]
        limits = [low, high] if dtype.kind == "f" else [origin + int(low), origin + int(high)]
        assert centre == centre_of(low, high, dtype)
        front = bytes([self.way | self.axis << 2]) + np.array(limits, dtype).tobytes()
        return b"".join([front, struct.pack("<d", step), *map(sized, self.files), self.corrections])

    @classmethod
    def read(cls, data: Data, shape: tuple[int, ...], dtype: np.dtype[Any]) -> "Payload":
        """`shape` has a channel axis, and may have frames."""
        reader = Reader(data)
        if (flags := reader.byte()) >> 4:
            raise UnsupportedError(f"bounded flags {flags & ~15:#04x} are unknown")
        if dtype not in TYPES or (axis := flags >> 2) >= len(shape) or 0 in shape:
            raise CorruptError("a bounded file of this type or shape is illegal")
        low, high = np.frombuffer(reader.take(2 * dtype.itemsize), dtype).tolist()
        (step,) = reader.unpack("<d")
        if not (0 <= high - low <= (1e300 if dtype.kind == "f" else MOST_SPAN)):
            raise CorruptError(f"the sample range, {low} to {high}, is illegal")
        if not 1e-300 <= step <= 1e300:
            raise CorruptError(f"a step of {step} is illegal")
        files: list[Data] = [reader.sized() for _ in range(slices_shape(shape, axis)[0])]
        if bool(reader.remaining) != bool(flags & WAVELET):
            raise CorruptError("the corrections do not match the flags")
        return cls(flags & 3, axis, lattice_of(low, high, step, dtype), files, reader.rest())


def centre_of(low: float, high: float, dtype: np.dtype[Any]) -> float:
    """Halfway, and whole for integers."""
    return low + (high - low) / 2 if dtype.kind == "f" else high // 2


def lattice_of(low: Any, high: Any, step: float, dtype: np.dtype[Any]) -> Lattice:
    """For samples from `low` to `high`."""
    origin = 0 if dtype.kind == "f" else low
    low, high = (low, high) if dtype.kind == "f" else (0, high - low)
    return Lattice(centre_of(low, high, dtype), step, low, high, origin)


def _order(axes: int, axis: int) -> list[int]:
    return [axis, *(other for other in range(axes) if other != axis)]


def slices_shape(shape: tuple[int, ...], axis: int) -> tuple[int, int, int]:
    """With that axis moved to the front, and all but the last two joined."""
    *others, height, width = (shape[i] for i in _order(len(shape), axis))
    return math.prod(others), height, width


def to_slices(array: Array, axis: int) -> Array:
    """A view, where that can be."""
    return array.transpose(*_order(array.ndim, axis)).reshape(slices_shape(array.shape, axis))


def from_slices(slices: Array, shape: tuple[int, ...], axis: int) -> Array:
    """The inverse, as a view."""
    order = _order(len(shape), axis)
    return slices.reshape([shape[i] for i in order]).transpose(*np.argsort(order).tolist())


def _band(shape: tuple[int, ...], units: int) -> core.Bands:
    tall = (shape[0] * shape[1], shape[2], 1)
    if not 0 < units <= MOST_UNITS or tall[0] >> 30:
        raise CorruptError(
            f"corrections of {tall[0]:,} rows in segments of {units} units are illegal"
        )
    return core.Bands(band_layout.wavelet_layout("predicted", tall, 0, 0, units, False))


def pack_corrections(indices: Array, threads: int) -> bytes:
    """The slices lie one below another."""
    rows = indices.shape[0] * indices.shape[1]
    units = min(band_layout.segment_units(rows, indices.size), MOST_UNITS)
    (band := _band(indices.shape, units)).write(0, indices.astype(np.int32))
    return b"".join([varint(units), *join_parts(band.encode(threads))])


def read_corrections(data: Data, shape: tuple[int, ...], threads: int) -> Array:
    """The inverse of `pack_corrections`."""
    band = _band(shape, (reader := Reader(data)).varint())
    band.decode(reader.rest(), threads)
    band.read(0, indices := np.empty(shape, np.int32))
    return indices.astype(np.int16)
