"""Any image as floats over the range of 8 bits, and back, for the floating-point codecs."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends.arrays import namespace
from gpucodec.errors import CorruptError
from gpucodec.fields import Reader
from gpucodec.typing import Array


class SampleRange(NamedTuple):
    """An image's type, and its least and greatest sample: 0 and 255 for uint8."""

    dtype: np.dtype[Any]
    low: float
    high: float

    def to_floats(self, image: Array) -> Array:
        """From 0 to 255, as float32."""
        if self.dtype == np.uint8:
            return image.astype(np.float32)
        return ((image.astype(np.float64) - self.low) * (255 / (self.high - self.low or 1))).astype(
            np.float32
        )

    def to_samples(self, floats: Array) -> Array:
        xp = namespace(floats)
        x = xp.where(floats > 0, xp.minimum(floats, 255), 0)  # Also takes NaN, from a damaged file.
        if self.dtype != np.uint8:
            x = x.astype(np.float64) * ((self.high - self.low) / 255) + self.low
        return (x if self.dtype == np.float32 else xp.rint(x)).astype(self.dtype, order="C")

    def pack(self) -> bytes:
        return b"" if self.dtype == np.uint8 else struct.pack("<2f", self.low, self.high)

    @classmethod
    def read(cls, reader: Reader, dtype: np.dtype[Any]) -> "SampleRange":
        if dtype.itemsize == 1:
            return cls(dtype, 0.0, 255.0)
        low, high = reader.unpack("<2f")
        legal = math.isfinite(high - low) and low <= high
        if legal and dtype != np.float32:
            limits = np.iinfo(dtype)
            legal = limits.min <= low and high <= limits.max and low % 1 == high % 1 == 0
        if not legal:
            raise CorruptError(f"the sample range, {low} to {high}, is illegal")
        return cls(dtype, low, high)
