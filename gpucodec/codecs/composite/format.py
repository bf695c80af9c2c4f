"""A part of a composite payload: some channels of one frame."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.codecs.deflate import deflate, inflate
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Data, Reader, sized, varint

CHANNEL_FIRST = 1  # The payload's one flag.
MOST_CHANNELS = 64
_EXCEPTIONS, _RESERVED = 4, 8


class Method(IntEnum):
    """How a part's files stand for its samples."""

    PLAIN = 0  # One file holds them.
    SCALED = 1  # One file holds floats. The side data has a row of SCALING for each channel.
    PLANES = 2  # Each file holds 16 bits of their keys. The side data is the least key, and shifts.
    RANKS = 3  # One or two files hold their places in the side data, a table of values.


SCALING = np.dtype([("offset", "<f8"), ("scale", "<f8"), ("low", "<f8"), ("high", "<f8")])


class Part(NamedTuple):
    """Where `mask` is not 0, the samples are `exceptions`: one for all, or one for each."""

    channels: int
    method: Method
    side: Data
    files: tuple[Data, ...]
    mask: Data = b""  # A file, of one channel or of all.
    exceptions: Data = b""  # Deflated.
    reserved: Data = b""  # A value that only an exception may have, and what stands in for it.

    def pack(self) -> bytes:
        flags = self.method | _EXCEPTIONS * bool(self.mask) | _RESERVED * bool(self.reserved)
        fields = [bytes([self.channels, flags]), sized(self.side), varint(len(self.files))]
        fields += map(sized, (*self.files, *((self.mask, self.exceptions) if self.mask else ())))
        return b"".join([*fields, self.reserved])

    @classmethod
    def read(cls, reader: Reader, dtype: np.dtype[Any]) -> "Part":
        channels, flags = reader.take(2)
        if flags >> 4:
            raise UnsupportedError(f"part flags {flags & ~15:#04x} are unknown")
        method, side, count = Method(flags & 3), reader.sized(), reader.varint()
        if not (0 < channels <= MOST_CHANNELS and 0 < count <= (1, 1, 4, 2)[method]):
            raise CorruptError(f"a part of {channels} channel(s) in {count} file(s) is illegal")
        files = tuple(reader.sized() for _ in range(count))
        mask, exceptions = (reader.sized(), reader.sized()) if flags & _EXCEPTIONS else (b"", b"")
        reserved = reader.take(2 * dtype.itemsize if flags & _RESERVED else 0)
        return cls(channels, method, side, files, mask, exceptions, reserved)


def pack_values(values: NDArray[Any]) -> bytes:
    """A list of samples."""
    return deflate(values.tobytes())


def read_values(data: Data, dtype: np.dtype[Any], most: int) -> NDArray[Any]:
    """A list of from one to `most` samples."""
    raw = inflate(data, most * dtype.itemsize)
    if not raw or len(raw) % dtype.itemsize:
        raise CorruptError("a list of samples has an illegal size")
    return np.frombuffer(raw, dtype)


def unscale(floats: NDArray[Any], side: Data, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The samples of a scaled part."""
    channels = floats.shape[2]
    if len(side) != channels * SCALING.itemsize or dtype.itemsize > 4 + 4 * (dtype.kind == "f"):
        raise CorruptError("a part's scaling is malformed")
    limits = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    samples = np.empty(floats.shape, dtype)
    for c, (offset, scale, low, high) in enumerate(np.frombuffer(side, SCALING).tolist()):
        legal = float(limits.min) <= low <= high <= float(limits.max)
        if not (legal and math.isfinite(offset) and math.isfinite(scale)):
            raise CorruptError(f"the sample range, {low} to {high}, is illegal")
        with np.errstate(all="ignore"):  # A damaged file may hold anything.
            x = np.fmin(np.fmax(floats[..., c].astype(np.float64) * scale + offset, low), high)
        samples[..., c] = x if dtype.kind == "f" else np.rint(x)
    return samples


def avoid_reserved(samples: NDArray[Any], reserved: Data) -> None:
    """Replace the reserved value, in place."""
    if reserved:
        value, substitute = np.frombuffer(reserved, samples.dtype)
        samples[samples == value] = substitute
