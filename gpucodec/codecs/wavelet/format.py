"""The parameters of a wavelet file: their bytes, and the transforms that they stand for."""

import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.protocol import FIXED, FLOAT, GROUP, Layout, Transform
from gpucodec.backends.subbands import LEVELS, subbands
from gpucodec.codecs import container
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.codecs.segments import read_units
from gpucodec.entropy import band_layout
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader, join_parts, varint

CODES_PER_OCTAVE = 2048
FINEST_CODE, COARSEST_CODE = CODES_PER_OCTAVE, 28 * CODES_PER_OCTAVE

# A range outside these would underflow or overflow float32 when scaled.
LEAST_RANGE, GREATEST_RANGE = 2.0**-80, 2.0**100

# The length of the synthesis function of a low and of a high coefficient after n splits. Dividing
# a step by them makes an error in any band count the same in the picture.
_LOW_NORMS = np.array([1, 1.139764, 1.341660, 1.558376, 1.796940, 2.067409])
_HIGH_NORMS = np.array([1, 0.887277, 0.983471, 1.172161, 1.370331, 1.583172])
_LOW_GAIN = 1.230174105  # Of one split, on a constant signal.
_FIXED_UNITS = np.array([16, 10.5727, 6.98639, 4.61657, 3.05061, 2.01583])  # 16 / 1.5133^n

# Fitted with the model; cuda_kernels/shared/quantisation.hpp explains the fields.
ROUNDING = np.array([0.05, 0.56, 0.44, 2.0, 0.85, 0.7], np.float32)
# A narrow image's blocks are mostly partial, and so cost less to keep.
_NARROW, _NARROW_ROUNDING = 64, np.append(ROUNDING[:-1], np.float32(0.3))

_WIDE, _STEP_FOR_EACH_CHANNEL, _ROTATED, _FIXED = 1, 2, 4, 8
# Below this range of steps, fixed point's own rounding shows. Above it, a step overflows.
_FIXED_STEPS = (6, 512)


def step_of(code: int) -> float:
    """A step is a small float: five bits of exponent and eleven of mantissa."""
    exponent, mantissa = divmod(code, CODES_PER_OCTAVE)
    return math.ldexp(CODES_PER_OCTAVE + mantissa, exponent - 23)


def code_of(step: float) -> int:
    """The code of the nearest step that the encoder uses."""
    mantissa, exponent = math.frexp(step)
    return min(
        max(round((exponent + 10 + 2 * mantissa) * CODES_PER_OCTAVE), FINEST_CODE), COARSEST_CODE
    )


def _splits(size: int, level: int) -> int:
    """A side of one sample is not split further."""
    return min(level, (size - 1).bit_length())


@lru_cache(256)
def _band_scales(
    row_splits: int, column_splits: int, channels: int, fixed: bool
) -> NDArray[np.float32]:
    _, level, orientation = subbands(channels, LEVELS)
    down = np.where(orientation >> 1, _HIGH_NORMS[level], _LOW_NORMS[np.minimum(level, row_splits)])
    across = np.where(
        orientation & 1, _HIGH_NORMS[level], _LOW_NORMS[np.minimum(level, column_splits)]
    )
    unit = _FIXED_UNITS[level - (orientation > 0)] if fixed else 1
    return np.asarray(unit / (down * across), np.float32)


@lru_cache(256)
def _steps(shape: tuple[int, int, int], codes: tuple[int, ...], fixed: bool) -> NDArray[np.float32]:
    scales = _band_scales(_splits(shape[0], LEVELS), _splits(shape[1], LEVELS), shape[2], fixed)
    if len(codes) == 1:
        return scales * np.float32(step_of(codes[0]))
    each = np.array(list(map(step_of, codes)), np.float32)
    return np.asarray(scales * each[subbands(shape[2], LEVELS)[0]])


def _flushed(value: float) -> float:
    single = float(np.float32(value))
    return single if abs(single) >= 2.0**-126 else 0.0


class Scaling(NamedTuple):
    """Samples from `low` to `high` become (sample - centre) * gain, from -128 to 128 at most."""

    low: float
    high: float
    centre: float
    gain: float

    @classmethod
    @lru_cache(16)
    def of(cls, low: float, high: float) -> "Scaling":
        low, high = _flushed(low), _flushed(high)
        return cls(
            low, high, _flushed((low + high) / 2), math.ldexp(1, 8 - math.frexp(high - low)[1])
        )


@lru_cache(64)
def identity_matrices(channels: int) -> NDArray[np.float32]:
    """No colour transform."""
    return np.tile(np.eye(GROUP, dtype=np.float32), (-(-channels // GROUP), 1, 1))


class Parameters(NamedTuple):
    """Everything in a wavelet payload but its segments."""

    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    scaling: Scaling
    axes: bytes  # The colour rotation; empty for none.
    codes: tuple[int, ...]  # One step for all channels, or one for each.
    units: int
    wide: bool = False
    fixed: bool = False

    def with_codes(self, *codes: int) -> "Parameters":
        # A sample is at most 128, a rotation doubles that, and five levels multiply it by less
        # than 32 * 1.9: with a step of 1 or more, coefficients stay below 2^14.
        least, greatest = step_of(min(codes)), step_of(max(codes))
        fixed = self.suits_fixed_point and _FIXED_STEPS[0] <= least and greatest <= _FIXED_STEPS[1]
        return self._replace(codes=codes, wide=least < 1, fixed=fixed)

    @property
    def suits_fixed_point(self) -> bool:
        """Whether samples are 8-bit, and every level splits both sides."""
        return bool(self.dtype == np.uint8) and min(self.shape[:2]) > 1 << (LEVELS - 1)

    def layout(self) -> Layout:
        return band_layout.wavelet_layout(
            "wavelet", self.shape, LEVELS, band_layout.MEDIAN, self.units, self.wide
        )

    def forward(self, matrices: NDArray[np.float32]) -> Transform:
        """The analysis, given the inverse of the axes."""
        if self.fixed:
            return self._transform(np.rint(matrices * 2048))
        return self._transform(matrices * np.float32(self.scaling.gain))

    def inverse(self, reduce: int = 0) -> Transform:
        """The synthesis of a picture 2^reduce times smaller."""
        height, width, channels = self.shape
        matrices = (
            identity_matrices(channels) * 127
            if not self.axes
            else np.frombuffer(self._padded_axes(), np.int8)
        )
        if self.fixed:
            return self._transform(matrices * np.float32(258))
        gain = self.scaling.gain
        for _ in range(_splits(height, reduce) + _splits(width, reduce)):
            gain *= _LOW_GAIN
        return self._transform(matrices * np.float32(1 / (127 * gain)))

    def _padded_axes(self) -> bytes:
        """With 4 x 4 entries for the last group too."""
        groups, n = divmod(self.shape[2], GROUP)
        start = GROUP * GROUP * groups
        last = self.axes[start:] or b"\x7f"
        return self.axes[:start] + b"".join(
            [last[n * i : n * i + n].ljust(GROUP, b"\0") for i in range(GROUP * (n > 0))]
        )

    def _transform(self, matrices: NDArray[np.float32]) -> Transform:
        steps = _steps(self.shape, self.codes, self.fixed)
        rounding = _NARROW_ROUNDING if min(self.shape[:2]) < _NARROW else ROUNDING
        low, high, centre, _ = self.scaling
        return Transform(
            LEVELS, FIXED if self.fixed else FLOAT, centre, low, high, matrices, steps, rounding
        )

    def pack(self, header: container.Header, segments: Sequence[bytes]) -> bytes:
        flags = (
            _WIDE * self.wide
            | _STEP_FOR_EACH_CHANNEL * (len(self.codes) > 1)
            | _ROTATED * bool(self.axes)
            | _FIXED * self.fixed
        )
        limits = SampleRange(self.dtype, *self.scaling[:2]).pack()
        steps = struct.pack(f"<{len(self.codes)}H", *self.codes)
        fields = [bytes([flags]), limits, steps, self.axes, varint(self.units)]
        return container.pack("wavelet", header, fields + join_parts(segments))

    @classmethod
    def read(cls, reader: Reader, header: container.Header) -> "Parameters":
        shape = header.shape3
        flags = reader.byte()
        if flags >> 4:
            raise UnsupportedError(f"wavelet flags {flags & ~15:#04x} are unknown")
        _, low, high = SampleRange.read(reader, header.dtype)
        if not LEAST_RANGE <= high - low <= GREATEST_RANGE:
            raise CorruptError(f"the sample range, {low} to {high}, is illegal")
        codes = reader.unpack(f"<{shape[2] if flags & _STEP_FOR_EACH_CHANNEL else 1}H")
        groups, rest = divmod(shape[2], GROUP)
        size = groups * GROUP * GROUP + (rest * rest if rest > 1 else 0)
        axes = bytes(reader.take(size if flags & _ROTATED else 0))
        scaling = Scaling.of(low, high)
        if b"\x80" in axes:
            raise CorruptError("a colour axis is out of range")
        wide, fixed = bool(flags & _WIDE), bool(flags & _FIXED)
        parameters = cls(shape, header.dtype, scaling, axes, codes, read_units(reader), wide, fixed)
        if fixed and (wide or not parameters.suits_fixed_point):
            raise CorruptError("fixed point is illegal for this image")
        return parameters
