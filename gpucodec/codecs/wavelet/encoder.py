"""The wavelet encoder: chooses the colour rotation, and the step that meets the target."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.protocol import Analysis, Transform, Worker
from gpucodec.codecs.base import Encoded, Source, sample_ranges
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.rate_control import AIM_DIVISOR, DB_PER_OCTAVE, SPARE_DB, Search, exp2, log2
from gpucodec.codecs.wavelet import format as wf
from gpucodec.entropy import band_layout
from gpucodec.errors import CodecError
from gpucodec.metrics.distortion import decibels
from gpucodec.native import core
from gpucodec.typing import Array

if TYPE_CHECKING:
    from gpucodec.codecs.wavelet.codec import Wavelet

# Quality against log2 of the step, for a peak of 255.
_QUALITY_CURVE = ((1, 7.5), (25, 5.5), (50, 4.4), (75, 3.3), (90, 2.2), (100, 0.0))
# The steps that the probe tries, as multiples of the root mean square error that is allowed.
_LADDER = np.array([3.25, 4.75, 7, 11, 20], np.float32)
_LADDER_OCTAVES = [log2(factor) for factor in _LADDER.tolist()]
_SIZE_WINDOW = 0.04  # Octaves under the size target: 2.7%.
# Decibels over a PSNR target that end a search: as a rule, for a small image, and at the most.
_WINDOW, _FINE_WINDOW, _WIDEST_WINDOW = 0.2, 0.04, 0.25
_LEAST_SLOPE = 1.5  # dB an octave. A flatter probe would send the first trial too far.
_REACH = 4  # Octaves that the first trial may lie from a probed step.
_MOST_PSNR = 2000  # Beyond any step, and low enough for the allowed error to stay a number.
_STEP_AT_ONE_BPP = 12  # Of a typical photograph; the step falls about as the rate rises.
_COST_UNITS = 8 * 256  # To a byte, in Analysis.costs.
_ERROR_UNITS = 4096  # kErrorUnits in cuda_kernels/shared/quantisation.hpp.
# The colour axes are fitted to at least 16 pairs of rows, and to at most one row in 32 beyond that.
_AXIS_ROWS, _AXIS_INTERVAL = 16, 32
_SMALL = 1 << 16  # Pixels below which trials are cheap, so that the search can be finer.


def encode(
    codec: Wavelet, worker: Worker, sources: Sequence[Source], measure: bool
) -> list[Encoded]:
    """Encode a sub-batch."""
    everything = start_encodings(codec, worker, sources)
    encodings = [own for own in everything if own.scalable]
    if encodings and codec.psnr is not None:
        _meet_psnr(worker, encodings, codec.psnr)
    elif encodings and codec.bpp is not None:
        _meet_size(worker, encodings, codec.bpp, measure)
    elif encodings:
        analysis = analyse(worker, encodings)
        if measure:
            _measure(analysis, encodings)
        _finish(analysis, encodings, range(len(encodings)))
    # What no step can serve is stored exactly.
    if rest := [own for own in everything if not own.data]:
        exact = Lossless()._encode(worker, [own.source for own in rest], measure)
        for own, encoded in zip(rest, exact, strict=True):
            own.data, own.mean_square = encoded.data, 0.0
            if codec.bpp is not None:
                own.require_within(codec.bpp, len(own.data))
    return [own.result() for own in everything]


class _Encoding:
    """One image on its way through the encoder."""

    def __init__(
        self, codec: Wavelet, source: Source, image: Array, limits: tuple[float, float]
    ) -> None:
        self.source, self.image = source, image
        self.data = b""
        self.mean_square: float | None = None
        height, width, channels = shape = source.header.shape3
        self.pixels, self.samples = height * width, height * width * channels
        spread = limits[1] - limits[0]
        self.peak = float(codec.data_range or spread)
        self.scalable = 2 * wf.LEAST_RANGE <= spread <= wf.GREATEST_RANGE
        scaling = wf.Scaling.of(*limits)
        units = band_layout.segment_units(height, self.samples)
        self.parameters = wf.Parameters(shape, image.dtype, scaling, b"", (), units)
        if codec.quality is not None:
            with validate.naming(source.label):
                qualities = validate.per_channel(codec.quality, channels)
            unit = min(self.peak * scaling.gain / 255, 1e9)
            same = len(set(qualities)) == 1
            self.set_codes(
                *(wf.code_of(_step_for(q) * unit) for q in qualities[: 1 if same else None])
            )
        self.rotates = channels == 3 or (channels > 1 and len(self.parameters.codes) <= 1)
        self.matrices: NDArray[np.float32] | None = None

    def set_codes(self, *codes: int) -> None:
        self.parameters = self.parameters.with_codes(*codes)

    def forward(self) -> Transform:
        if self.matrices is None:
            self.matrices = wf.identity_matrices(self.parameters.shape[2])
        return self.parameters.forward(self.matrices)

    def budget(self, bpp: float) -> int:
        return math.floor(min(bpp, 1e6) * self.pixels / 8)

    def require_within(self, bpp: float, smallest: int) -> None:
        if smallest > self.budget(bpp):
            with validate.naming(self.source.label):
                raise CodecError(
                    f"bpp={bpp:g} cannot be met: it allows {self.budget(bpp)} bytes, and the "
                    f"smallest file for this image takes {smallest}"
                )

    def result(self) -> Encoded:
        known = self.mean_square
        return Encoded(self.data, None if known is None else decibels(self.peak, known))


@lru_cache(64)
def _step_for(quality: float) -> float:
    (q0, s0), (q1, s1) = next(pair for pair in pairwise(_QUALITY_CURVE) if quality <= pair[1][0])
    return exp2(s0 + (s1 - s0) * (quality - q0) / (q1 - q0))


def start_encodings(codec: Wavelet, worker: Worker, sources: Sequence[Source]) -> list[_Encoding]:
    """Load the images, and find their ranges and colour rotations."""
    images = worker.load([source.pixels for source in sources])
    ranges = sample_ranges(worker, images, sources)
    encodings = [_Encoding(codec, *entry) for entry in zip(sources, images, ranges, strict=True)]
    _rotate(worker, [own for own in encodings if own.scalable and own.rotates])
    return encodings


def _rotate(worker: Worker, encodings: Sequence[_Encoding]) -> None:
    if not encodings:
        return
    scalings = [
        (
            own.parameters.scaling.centre,
            4 * own.parameters.scaling.gain,
            min(max(own.image.shape[0] // _AXIS_ROWS, 1), _AXIS_INTERVAL),
        )
        for own in encodings
    ]
    products = worker.difference_products([own.image for own in encodings], scalings)
    for own, sums in zip(encodings, products, strict=True):
        own.matrices = np.empty(sums.shape, np.float32)
        axes = core.colour_axes(sums, own.parameters.shape[2], own.matrices)
        own.parameters = own.parameters._replace(axes=axes)


def analyse(worker: Worker, encodings: Sequence[_Encoding]) -> Analysis:
    """Transform and quantise at each image's present step."""
    return worker.analyse(
        [own.image for own in encodings],
        [own.forward() for own in encodings],
        [own.parameters.layout() for own in encodings],
    )


def _measure(analysis: Analysis, encodings: Sequence[_Encoding]) -> list[float]:
    """Decode, and note each image's mean square error. For floats it errs on the high side."""
    scales = [
        math.ldexp(p.scaling.gain, 13 - math.frexp(wf.step_of(max(p.codes)))[1])
        if p.dtype == np.float32
        else 1.0
        for p in (own.parameters for own in encodings)
    ]
    errors = analysis.errors([own.parameters.inverse() for own in encodings], scales)
    means = [e / (s * s * own.samples) for own, e, s in zip(encodings, errors, scales, strict=True)]
    for own, mean in zip(encodings, means, strict=True):
        own.mean_square = mean
    return means


def _finish(analysis: Analysis, encodings: Sequence[_Encoding], which: Sequence[int]) -> None:
    for i, segments in zip(which, analysis.encode(which) if which else (), strict=True):
        encodings[i].data = encodings[i].parameters.pack(encodings[i].source.header, segments)


def _meet_psnr(worker: Worker, encodings: Sequence[_Encoding], psnr: float) -> None:
    # log2 of the mean square error allowed.
    allowed = {
        own: 2 * log2(own.peak) - (min(psnr, _MOST_PSNR) + SPARE_DB) / DB_PER_OCTAVE
        for own in encodings
    }
    for own in encodings:
        scaled = allowed[own] / 2 + log2(own.parameters.scaling.gain)
        unit = exp2(min(max(scaled, -20), 20))
        own.set_codes(wf.code_of(unit * _LADDER.item(1)))  # Chooses the likely arithmetic.
        own.parameters = own.parameters._replace(codes=(wf.code_of(unit),))
    probes = worker.probe(
        [own.image for own in encodings], [own.forward() for own in encodings], _LADDER
    )
    searches = {
        own: _start_search(own, errors) for own, errors in zip(encodings, probes, strict=True)
    }
    while encodings:
        for own in encodings:
            own.set_codes(searches[own].setting)
        analysis = analyse(worker, encodings)
        ended = [
            searches[own].report((allowed[own] - log2(mean)) * DB_PER_OCTAVE if mean else math.inf)
            for own, mean in zip(encodings, _measure(analysis, encodings), strict=True)
        ]
        _finish(
            analysis,
            encodings,
            [i for i, own in enumerate(encodings) if ended[i] and not searches[own].impossible],
        )
        del analysis  # Frees the bands before the next are made.
        encodings = [own for own, done in zip(encodings, ended, strict=True) if not done]


def _start_search(own: _Encoding, errors: Sequence[int]) -> Search:
    """Read a first step off the probe, whose unit is the error allowed."""
    unit = wf.step_of(own.parameters.codes[0])
    level = own.parameters.scaling.gain / unit if own.parameters.dtype != np.float32 else 0
    margins = []
    for error, factor in zip(errors, _LADDER.tolist(), strict=True):
        # The low band, one coefficient in 1024, is not probed. Its error is uniform.
        mean = (error / _ERROR_UNITS / own.samples + 1 / 12 / 1024) * factor * factor
        # Rounding to whole levels adds its own error, unless it mostly removes the codec's.
        rounding = min(level * level / 12, mean / 2)
        margins.append(-DB_PER_OCTAVE * log2(mean + rounding))
    window = _FINE_WINDOW if own.pixels < _SMALL else _WINDOW
    aim = window / AIM_DIVISOR
    i = next((i for i in range(len(margins) - 2) if margins[i + 1] < aim), len(margins) - 2)
    slope = max(
        (margins[i] - margins[i + 1]) / (_LADDER_OCTAVES[i + 1] - _LADDER_OCTAVES[i]), _LEAST_SLOPE
    )
    start = wf.code_of(
        unit * exp2(_LADDER_OCTAVES[i] + min(max((margins[i] - aim) / slope, -_REACH), _REACH))
    )
    return Search(
        wf.FINEST_CODE, wf.COARSEST_CODE, start, slope / wf.CODES_PER_OCTAVE, window, _WIDEST_WINDOW
    )


def _meet_size(worker: Worker, encodings: Sequence[_Encoding], bpp: float, measure: bool) -> None:
    """Search on the device's estimate of the size; then, if the real size misses, on that."""

    def search_from(setting: float, window: float) -> Search:  # Settings are negated codes.
        return Search(
            -wf.COARSEST_CODE,
            -wf.FINEST_CODE,
            setting,
            1 / wf.CODES_PER_OCTAVE,
            window,
            _SIZE_WINDOW,
        )

    searches = {
        own: search_from(-wf.code_of(_STEP_AT_ONE_BPP / min(max(bpp, 0.02), 8)), _SIZE_WINDOW / 2)
        for own in encodings
    }
    estimating = set(encodings)
    while encodings:
        for own in encodings:
            own.set_codes(-searches[own].setting)
        analysis = analyse(worker, encodings)
        for own, cost in zip(encodings, analysis.costs() if estimating else (), strict=False):
            if own in estimating:
                size = cost / _COST_UNITS + len(own.parameters.pack(own.source.header, [bytes(8)]))
                if searches[own].report(log2(max(own.budget(bpp), 1) / size)):
                    estimating.remove(own)
                    searches[own] = search_from(searches[own].setting, _SIZE_WINDOW)
        real = [i for i, own in enumerate(encodings) if own not in estimating]
        _finish(analysis, encodings, real)
        ended = set()
        for own in (encodings[i] for i in real):
            if searches[own].report(log2(max(own.budget(bpp), 1) / len(own.data))):
                own.require_within(bpp, len(own.data))
                ended.add(own)
                if own.parameters.codes[0] == wf.FINEST_CODE and own.image.dtype != np.float32:
                    own.data = b""  # The budget allows the exact image, which takes less.
        if measure and ended:
            _measure(analysis, encodings)
        del analysis
        encodings = [own for own in encodings if own not in ended]
