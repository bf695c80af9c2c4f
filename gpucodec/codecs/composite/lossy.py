"""Lossy parts. Each channel is scaled to its own range, so that one step serves them all."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec
from gpucodec.codecs.composite import decoder, exact, missing, ranges
from gpucodec.codecs.composite import format as cf
from gpucodec.codecs.composite.format import Method, Part
from gpucodec.codecs.composite.ranges import Range
from gpucodec.codecs.plans import Request
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.native import core

REACH = 16  # Ranges beyond which a sample is an outlier, which is kept exactly.
_PEAK = 255.0  # What a channel's peak is scaled to.
_TRIALS = 6
_AIM, _WINDOW = 0.98, 0.85  # Shares of the allowed error: aimed at, and good enough at once.
_LEAST_ERROR = 0.3  # An allowed error of fewer levels costs more than whole numbers do exactly.
_MOST_PSNR = 130  # Floats of 32 bits go no further.


def allowed_error(peak: float, psnr: float) -> float:
    """The root mean square error that just meets a target."""
    return peak * core.exp2(-(min(psnr, 2 * _MOST_PSNR) + core.SPARE_DB) / (2 * core.DB_PER_OCTAVE))


def suits(own: Range, dtype: np.dtype[Any], psnr: float | None) -> bool:
    """Whether loss can serve a channel."""
    if not (own.low < own.high and 1e-200 < own.peak < 1e200 and math.isfinite(own.high - own.low)):
        return False
    if (own.end - own.start) / own.peak > 1e20 or (psnr or 0) > _MOST_PSNR:
        return False
    if dtype.kind == "f":
        return True
    return dtype.itemsize <= 4 and (not psnr or allowed_error(own.peak, psnr) >= _LEAST_ERROR)


class Group:
    """Some channels of a frame, ready to be coded."""

    def __init__(
        self,
        worker: Worker,
        codec: Codec,
        samples: NDArray[Any],
        absent: NDArray[np.bool_],
        own: list[Range],
        nodata: float | None,
        pooled: bool,
    ) -> None:
        self._worker, self._samples, self._absent, self._pooled = worker, samples, absent, pooled
        self.codec, self._ranges = codec, own
        self._peaks = [r.peak for r in own]
        # The other codecs take a PSNR against their input's whole range, so no outlier may stay.
        reach = REACH if isinstance(codec, Wavelet) else 0
        kept, self._floats = absent.copy(), np.empty(samples.shape, np.float32)
        for c, r in enumerate(own):
            x = np.where(absent[..., c], r.start, samples[..., c].astype(np.float64))
            kept[..., c] |= (x < r.start - reach * r.peak) | (x > r.end + reach * r.peak)
            x[kept[..., c]] = r.start
            scaled = ((x - r.start) * (_PEAK / r.peak)).astype(np.float32)
            self._floats[..., c] = missing.fill(scaled, ~kept[..., c])
        self._share = max(int(np.count_nonzero(~kept)), 1) / kept.size
        side = bytes(len(own) * cf.SCALING.itemsize)
        self.empty = Part(
            len(own), Method.SCALED, side, (b"",), reserved=_reserved(samples, nodata)
        )
        self.empty = exact.with_exceptions(worker, self.empty, samples, kept)

    def encode(self, measure: bool) -> tuple[Part, float | None]:
        """The part, and its PSNR. One whose target cannot be met is exact."""
        count, psnr = len(self._peaks), getattr(self.codec, "psnr", None)
        if psnr is None:
            part = self._part([1.0] * count)
            return part, self._psnr(self._decoded(part)) if measure else None
        units = [allowed_error(peak, psnr) for peak in self._peaks]
        # Filled areas have almost no error, which leaves the codec too much for the others.
        gains = [1 / math.sqrt(self._share * _AIM)] * count
        for trial in range(_TRIALS):
            decoded = self._decoded(part := self._part(gains))
            errors = ranges.mean_squares(self._samples, decoded, self._absent, units, self._pooled)
            if max(errors) <= 1 and (trial or sum(errors) >= _WINDOW * count):
                return part, self._psnr(decoded) if measure else None
            aim = _AIM - 0.03 * trial * trial
            gains = [
                gain * math.sqrt(max(error / aim, 1 if trial else 0.25))
                for gain, error in zip(gains, errors, strict=True)
            ]
        return exact.part_of(self._worker, self._samples), math.inf

    def _part(self, gains: list[float]) -> Part:
        """A channel's error falls by its gain."""
        codec: Any = self.codec
        if isinstance(codec, Wavelet):
            codec = dataclasses.replace(codec, data_range=_PEAK)
        elif getattr(codec, "psnr", None):
            more = 2 * core.DB_PER_OCTAVE * core.log2(max(gains[0], 1))
            codec, gains = copy.copy(codec), [1.0]
            codec._set(psnr=codec.psnr + more)
        factors = np.array(gains, np.float32)
        scaling = [
            (r.start, r.peak / _PEAK / factor, r.low, r.high)
            for r, factor in zip(self._ranges, factors.tolist(), strict=True)
        ]
        file = exact.file_of(self._worker, self._floats * factors, codec)
        return self.empty._replace(side=np.array(scaling, cf.SCALING).tobytes(), files=(file,))

    def _decoded(self, part: Part) -> NDArray[Any]:
        samples, request = self._samples, Request(threads=self._worker.threads)
        return decoder.samples_of(self._worker, part, samples.shape, samples.dtype, request)

    def _psnr(self, decoded: NDArray[Any]) -> float:
        return ranges.psnr_of(self._samples, decoded, self._absent, self._peaks, self._pooled)


def _reserved(samples: NDArray[Any], nodata: float | None) -> bytes:
    """The no-data value, and a neighbour on the side of 0."""
    if (value := missing.as_sample(nodata, samples.dtype)) is None:
        return b""
    if samples.dtype.kind == "f":  # GDAL takes a float within a few roundings for the same.
        info = np.finfo(samples.dtype)
        near = value * (1 - 16 * info.eps) if abs(value) > info.tiny else 4 * info.tiny
    else:
        near = value - 1 if value > 0 else value + 1
    return np.array([value, near], samples.dtype).tobytes()
