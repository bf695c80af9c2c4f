"""What the native encoders ask of a GPU."""

from collections.abc import Sequence
from itertools import pairwise

import cupy
import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda import records, wavelet
from gpucodec.backends.cuda.analysis import CudaAnalysis
from gpucodec.backends.cuda.stream import Stream
from gpucodec.backends.protocol import GROUP, DeviceArray, Transform
from gpucodec.native import core

_RANGE_SAMPLES = 16384  # For a thread block; see statistics.cu.


class CudaStages:
    """See protocol.Stages."""

    def __init__(self, stream: Stream, images: Sequence[DeviceArray], threads: int) -> None:
        self._stream, self._images, self._threads = stream, images, threads
        self._analyses: list[tuple[list[int], CudaAnalysis]] = []

    def ranges(self, images: Sequence[int]) -> list[tuple[float, float]]:
        chosen = [self._images[i] for i in images]
        (pictures,) = self._stream.upload(
            np.array([records.picture(image) for image in chosen], records.PICTURE)
        )
        parts = [-(-image.size // _RANGE_SAMPLES) for image in chosen]
        (keys,) = self._stream.fetch(
            self._stream.run_and_reduce("statistics.ranges", parts, 2, pictures, maximum=True)
        )
        signed = keys * (-1, 1)
        bits = (abs(signed) | (signed < 0).astype(np.int64) << 31).astype(np.uint32)
        return [(low, high) for low, high in bits.view(np.float32).tolist()]

    def difference_products(
        self, samples: Sequence[tuple[int, float, float, int]]
    ) -> list[list[int]]:
        groups = [
            (records.picture(self._images[i]), first, interval, centre, scale)
            for i, centre, scale, interval in samples
            for first in range(0, self._images[i].shape[2], GROUP)
        ]
        (samplings,) = self._stream.upload(np.array(groups, records.SAMPLING))
        parts = [-(-picture[1] // interval) for picture, _, interval, _, _ in groups]
        (sums,) = self._stream.fetch(
            self._stream.run_and_reduce(
                "statistics.difference_products", parts, GROUP * GROUP, samplings
            )
        )
        counts = [-(-self._images[own[0]].shape[2] // GROUP) * GROUP * GROUP for own in samples]
        flat = sums.ravel().tolist()
        return [flat[start:end] for start, end in pairwise(np.cumsum([0, *counts]))]

    def colour_details(self, lattices: Sequence[tuple[int, int]]) -> list[NDArray[np.int32]]:
        details = []
        for i, gap in lattices:
            height, width, _ = (image := self._images[i]).shape
            a, b, c = (
                image[y : height - 1 + y : gap, x : width - 1 + x : gap, :3].astype(np.int32)
                for y, x in ((0, 0), (0, 1), (1, 0))
            )
            details.append(cupy.ascontiguousarray((2 * a - b - c).transpose(2, 0, 1)))
        return [np.array(own).ravel() for own in self._stream.fetch(*details)]

    def probe(self, jobs: Sequence[core.Job], factors: Sequence[float]) -> list[list[int]]:
        strips = self._strips(jobs)
        batch = wavelet.Batch(
            self._stream,
            strips,
            [wavelet.geometry_of(job.layout).sizes for job in jobs],
            [strip.shape for strip in strips],
            [job.transform for job in jobs],
        )
        return batch.probe(np.array(factors, np.float32))

    def analyse(self, jobs: Sequence[core.Job]) -> None:
        self._analyses = []  # Frees the last bands before the next are made.
        # One analysis serves one number of bands for each channel.
        for levels in sorted({job.transform.levels for job in jobs}):
            places = [i for i, job in enumerate(jobs) if job.transform.levels == levels]
            own = [jobs[i] for i in places]
            transforms, layouts = [job.transform for job in own], [job.layout for job in own]
            analysis = CudaAnalysis(
                self._stream, self._strips(own), transforms, layouts, self._threads
            )
            self._analyses.append((places, analysis))

    def errors(self, inverses: Sequence[Transform], scales: Sequence[float]) -> list[int]:
        ((_, analysis),) = self._analyses
        return analysis.errors(inverses, scales)

    def costs(self) -> list[int]:
        found: dict[int, int] = {}
        for places, analysis in self._analyses:
            found.update(zip(places, analysis.costs(), strict=True))
        return [found[i] for i in range(len(found))]

    def encode(self, which: Sequence[int]) -> list[list[bytes]]:
        found: dict[int, list[bytes]] = {}
        wanted = set(which)
        for places, analysis in self._analyses:
            if own := [k for k, place in enumerate(places) if place in wanted]:
                found.update(zip([places[k] for k in own], analysis.encode(own), strict=True))
        return [found[i] for i in which]

    def _strips(self, jobs: Sequence[core.Job]) -> list[DeviceArray]:
        return [self._images[job.image][job.top : job.bottom] for job in jobs]
