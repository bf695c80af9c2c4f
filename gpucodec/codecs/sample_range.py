"""Any image as floats over the range of 8 bits, and back, for the floating-point codecs."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends.arrays import like, namespace
from gpucodec.errors import CorruptError
from gpucodec.fields import Reader
from gpucodec.typing import Array


class SampleRange(NamedTuple):
    """An image's type, and its least and greatest sample: 0 and 255 for uint8.

    For a stack of images, those are arrays.
    """

    dtype: np.dtype[Any]
    low: Any
    high: Any

    def of(self, which: Any) -> "SampleRange":
        """One or some of a stack's."""
        return SampleRange(self.dtype, self.low[which], self.high[which])

    def to_floats(self, image: Array) -> Array:
        """From 0 to 255, as float32."""
        if self.dtype == np.uint8:
            return image.astype(np.float32)
        spread = np.asarray(self.high - self.low)
        gain = 255 / np.where(spread == 0, 1, spread)
        floats: Array = (image.astype(np.float64) - _each(self.low, image)) * _each(gain, image)
        return floats.astype(np.float32)

    def to_samples(self, floats: Array) -> Array:
        xp = namespace(floats)
        x = xp.fmin(xp.fmax(floats, 0), 255)  # Also takes NaN, from a damaged file.
        if self.dtype != np.uint8:
            x = x.astype(np.float64) * _each((self.high - self.low) / 255, x) + _each(self.low, x)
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


def _each(values: Any, images: Array) -> Any:
    if np.ndim(values) == 0:
        return float(values)
    return like(np.reshape(values, (-1, *[1] * (images.ndim - 1))), images, np.float64)
