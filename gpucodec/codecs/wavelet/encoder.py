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
from gpucodec.backends.protocol import Analysis, Array, Transform, Worker
from gpucodec.codecs.base import Encoded, Source, sample_ranges
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.rate_control import DB_PER_OCTAVE, Search, exp2, log2
from gpucodec.codecs.wavelet import format as wf
from gpucodec.entropy import band_layout
from gpucodec.errors import CodecError
from gpucodec.metrics.distortion import decibels
from gpucodec.native import core

if TYPE_CHECKING:
    from gpucodec.codecs.wavelet.codec import Wavelet

# Quality against log2 of the step, for a peak of 255.
_QUALITY_CURVE = ((1, 7.5), (25, 5.5), (50, 4.4), (75, 3.3), (90, 2.2), (100, 0.0))
# The steps that the probe tries, as multiples of the root mean square error that is allowed.
_LADDER = np.array([3.25, 4.75, 7, 11, 20], np.float32)
_LADDER_OCTAVES = [log2(factor) for factor in _LADDER.tolist()]
_SIZE_WINDOW = 0.04  # Octaves under the size target: 2.7%.
_SMALL = 1 << 16  # Pixels below which trials are cheap, so that the search can be finer.


def encode(
    codec: Wavelet, worker: Worker, sources: Sequence[Source], measure: bool
) -> list[Encoded]:
    """Encode a sub-batch."""
    everything = start_jobs(codec, worker, sources)
    jobs = [job for job in everything if job.scalable]
    if jobs and codec.psnr is not None:
        _meet_psnr(worker, jobs, codec.psnr)
    elif jobs and codec.bpp is not None:
        _meet_size(worker, jobs, codec.bpp, measure)
    elif jobs:
        analysis = analyse(worker, jobs)
        if measure:
            _measure(analysis, jobs)
        _finish(analysis, jobs, range(len(jobs)))
    # What no step can serve is stored exactly.
    if rest := [job for job in everything if not job.data]:
        exact = Lossless()._encode(worker, [job.source for job in rest], measure)
        for job, encoded in zip(rest, exact, strict=True):
            job.data, job.mean_square = encoded.data, 0.0
            if codec.bpp is not None:
                job.require_within(codec.bpp, len(job.data))
    return [job.result() for job in everything]


class _Job:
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
        self.peak = codec.data_range or spread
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


def start_jobs(codec: Wavelet, worker: Worker, sources: Sequence[Source]) -> list[_Job]:
    """Load the images, and find their ranges and colour rotations."""
    images = worker.load([source.pixels for source in sources])
    ranges = sample_ranges(worker, images, sources)
    jobs = [_Job(codec, *entry) for entry in zip(sources, images, ranges, strict=True)]
    _rotate(worker, [job for job in jobs if job.scalable and job.rotates])
    return jobs


def _rotate(worker: Worker, jobs: Sequence[_Job]) -> None:
    if not jobs:
        return
    scalings = [
        (
            job.parameters.scaling.centre,
            4 * job.parameters.scaling.gain,
            min(max(job.image.shape[0] // 16, 1), 32),
        )
        for job in jobs
    ]
    products = worker.difference_products([job.image for job in jobs], scalings)
    for job, sums in zip(jobs, products, strict=True):
        job.matrices = np.empty(sums.shape, np.float32)
        axes = core.colour_axes(sums, job.parameters.shape[2], job.matrices)
        job.parameters = job.parameters._replace(axes=axes)


def analyse(worker: Worker, jobs: Sequence[_Job]) -> Analysis:
    """Transform and quantise at each job's present step."""
    return worker.analyse(
        [job.image for job in jobs],
        [job.forward() for job in jobs],
        [job.parameters.layout() for job in jobs],
    )


def _measure(analysis: Analysis, jobs: Sequence[_Job]) -> list[float]:
    """Decode, and note each image's mean square error. For floats it errs on the high side."""
    scales = [
        math.ldexp(p.scaling.gain, 13 - math.frexp(wf.step_of(max(p.codes)))[1])
        if p.dtype == np.float32
        else 1.0
        for p in (job.parameters for job in jobs)
    ]
    errors = analysis.errors([job.parameters.inverse() for job in jobs], scales)
    means = [e / (s * s * job.samples) for job, e, s in zip(jobs, errors, scales, strict=True)]
    for job, mean in zip(jobs, means, strict=True):
        job.mean_square = mean
    return means


def _finish(analysis: Analysis, jobs: Sequence[_Job], which: Sequence[int]) -> None:
    for i, segments in zip(which, analysis.encode(which) if which else (), strict=True):
        jobs[i].data = jobs[i].parameters.pack(jobs[i].source.header, segments)


def _meet_psnr(worker: Worker, jobs: Sequence[_Job], psnr: float) -> None:
    # log2 of the mean square error allowed, with a hair to spare for the caller's own rounding.
    allowed = {job: 2 * log2(job.peak) - (min(psnr, 2000) + 1e-5) / DB_PER_OCTAVE for job in jobs}
    for job in jobs:
        scaled = allowed[job] / 2 + log2(job.parameters.scaling.gain)
        unit = exp2(min(max(scaled, -20), 20))
        job.set_codes(wf.code_of(unit * _LADDER.item(1)))  # Chooses the likely arithmetic.
        job.parameters = job.parameters._replace(codes=(wf.code_of(unit),))
    probes = worker.probe([job.image for job in jobs], [job.forward() for job in jobs], _LADDER)
    searches = {job: _start_search(job, errors) for job, errors in zip(jobs, probes, strict=True)}
    while jobs:
        for job in jobs:
            job.set_codes(searches[job].setting)
        analysis = analyse(worker, jobs)
        ended = [
            searches[job].report((allowed[job] - log2(mean)) * DB_PER_OCTAVE if mean else math.inf)
            for job, mean in zip(jobs, _measure(analysis, jobs), strict=True)
        ]
        _finish(
            analysis,
            jobs,
            [i for i, job in enumerate(jobs) if ended[i] and not searches[job].impossible],
        )
        del analysis  # Frees the bands before the next are made.
        jobs = [job for job, done in zip(jobs, ended, strict=True) if not done]


def _start_search(job: _Job, errors: Sequence[int]) -> Search:
    """Read a first step off the probe, whose unit is the error allowed."""
    unit = wf.step_of(job.parameters.codes[0])
    level = job.parameters.scaling.gain / unit if job.parameters.dtype != np.float32 else 0
    margins = []
    for error, factor in zip(errors, _LADDER.tolist(), strict=True):
        # The low band, one coefficient in 1024, is not probed. Its error is uniform.
        mean = (error / 4096 / job.samples + 1 / 12 / 1024) * factor * factor
        # Rounding to whole levels adds its own error, unless it mostly removes the codec's.
        rounding = min(level * level / 12, mean / 2)
        margins.append(-DB_PER_OCTAVE * log2(mean + rounding))
    window = 0.04 if job.pixels < _SMALL else 0.2
    aim = window / 3
    i = next((i for i in range(len(margins) - 2) if margins[i + 1] < aim), len(margins) - 2)
    slope = max((margins[i] - margins[i + 1]) / (_LADDER_OCTAVES[i + 1] - _LADDER_OCTAVES[i]), 1.5)
    start = wf.code_of(
        unit * exp2(_LADDER_OCTAVES[i] + min(max((margins[i] - aim) / slope, -4), 4))
    )
    return Search(
        wf.FINEST_CODE, wf.COARSEST_CODE, start, slope / wf.CODES_PER_OCTAVE, window, 0.25
    )


def _meet_size(worker: Worker, jobs: Sequence[_Job], bpp: float, measure: bool) -> None:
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
        job: search_from(-wf.code_of(12 / min(max(bpp, 0.02), 8)), _SIZE_WINDOW / 2) for job in jobs
    }
    estimating = set(jobs)
    while jobs:
        for job in jobs:
            job.set_codes(-searches[job].setting)
        analysis = analyse(worker, jobs)
        for job, cost in zip(jobs, analysis.costs() if estimating else (), strict=False):
            if job in estimating:
                size = cost / 2048 + len(job.parameters.pack(job.source.header, [bytes(8)]))
                if searches[job].report(log2(max(job.budget(bpp), 1) / size)):
                    estimating.remove(job)
                    searches[job] = search_from(searches[job].setting, _SIZE_WINDOW)
        real = [i for i, job in enumerate(jobs) if job not in estimating]
        _finish(analysis, jobs, real)
        ended = set()
        for job in (jobs[i] for i in real):
            if searches[job].report(log2(max(job.budget(bpp), 1) / len(job.data))):
                job.require_within(bpp, len(job.data))
                ended.add(job)
                if job.parameters.codes[0] == wf.FINEST_CODE and job.image.dtype != np.float32:
                    job.data = b""  # The budget allows the exact image, which takes less.
        if measure and ended:
            _measure(analysis, jobs)
        del analysis
        jobs = [job for job in jobs if job not in ended]
