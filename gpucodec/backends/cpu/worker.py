"""The stages of the codecs on the host, each a call to the native core."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import (
    GROUP,
    UNIT_ROWS,
    Blocks,
    Layout,
    R,
    Synthesis,
    Transform,
)
from gpucodec.backends.threads import parallel_map
from gpucodec.native import core
from gpucodec.typing import Array

# A thread recomputes about 150 rows beyond each end of its range when it analyses, and far fewer
# when it synthesises.
_ANALYSIS_UNITS = 3
_LEAST_SHARE = 1 << 19  # Fewer samples take less time than waking a thread.


def _over_rows(
    work: Callable[[tuple[int, int]], R], image: Array, threads: int, least_units: int = 1
) -> list[R]:
    """Share the rows of `image` among threads."""
    height = image.shape[0]
    if threads == 1:
        return [work((0, height))]
    units = -(-height // UNIT_ROWS)
    parts = min(threads, units // least_units, image.size // _LEAST_SHARE)
    if parts <= 1:
        return [work((0, height))]
    edges = [min(height, units * part // parts * UNIT_ROWS) for part in range(parts + 1)]
    return parallel_map(work, [(edges[i], edges[i + 1]) for i in range(parts)], threads)


def _result(shape: tuple[int, int, int], dtype: np.dtype[Any]) -> Array:
    """An empty picture. Smaller ones cause no page faults, and larger ones get huge pages."""
    size = shape[0] * shape[1] * shape[2] * dtype.itemsize
    return np.ndarray(shape, dtype, core.recycled(size) if 1 << 16 <= size <= 1 << 23 else None)


class CpuAnalysis:
    """See protocol.Analysis."""

    def __init__(self, images: Sequence[Array], layouts: Sequence[Layout], threads: int) -> None:
        self._images, self._layouts, self._threads = images, layouts, threads
        self.bands = [core.Bands(layout) for layout in layouts]

    def errors(self, inverses: Sequence[Transform], scales: Sequence[float]) -> list[int]:
        totals = []
        for image, bands, inverse, scale in zip(
            self._images, self.bands, inverses, scales, strict=True
        ):
            bands.predict(False)
            measure = partial(core.synthesis_error, bands, inverse, image, scale)
            totals.append(sum(_over_rows(measure, image, self._threads)))
        return totals

    def costs(self) -> list[int]:
        totals = []
        for bands, layout in zip(self.bands, self._layouts, strict=True):
            counts = parallel_map(bands.histogram, range(bands.segments), self._threads)
            totals.append(
                int(np.sum(counts, 0, np.int64) @ np.frombuffer(layout.token_costs, np.uint16))
            )
        return totals

    def encode(self, which: Sequence[int]) -> list[list[bytes]]:
        return [self.bands[i].encode(self._threads) for i in which]


class CpuWorker:
    """See protocol.Worker."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def load(self, images: Sequence[Array]) -> list[Array]:
        return [np.ascontiguousarray(to_host(image)) for image in images]

    def ranges(self, images: Sequence[Array]) -> list[tuple[float, float]]:
        return [(float(image.min()), float(image.max())) for image in images]

    def difference_products(
        self, images: Sequence[Array], scalings: Sequence[tuple[float, float, int]]
    ) -> list[NDArray[np.int64]]:
        sums = [np.empty((-(-image.shape[2] // GROUP), GROUP, GROUP), np.int64) for image in images]
        for image, scaling, out in zip(images, scalings, sums, strict=True):
            core.difference_products(image, *scaling, out)
        return sums

    def probe(
        self, images: Sequence[Array], transforms: Sequence[Transform], factors: NDArray[np.float32]
    ) -> list[list[int]]:
        totals = []
        for image, transform in zip(images, transforms, strict=True):
            work = partial(core.probe, image, transform, factors)
            parts = _over_rows(work, image, self.threads, _ANALYSIS_UNITS)
            totals.append([sum(errors) for errors in zip(*parts, strict=True)])
        return totals

    def analyse(
        self, images: Sequence[Array], transforms: Sequence[Transform], layouts: Sequence[Layout]
    ) -> CpuAnalysis:
        analysis = CpuAnalysis(images, layouts, self.threads)
        for image, transform, bands in zip(images, transforms, analysis.bands, strict=True):
            work = partial(core.analyse, image, transform, bands)
            _over_rows(work, image, self.threads, _ANALYSIS_UNITS)
        return analysis

    def synthesise(self, syntheses: Sequence[Synthesis]) -> list[Array]:
        images = [_result(own.shape, own.dtype) for own in syntheses]
        for own, image in zip(syntheses, images, strict=True):
            work = partial(core.synthesise, own.bands, own.transform, own.reduce, image)
            _over_rows(work, image, self.threads)
        return images

    def jpeg_forward(self, images: Sequence[Array], plans: Sequence[Blocks]) -> list[Blocks]:
        results = []
        for image, plan in zip(images, plans, strict=True):
            out = core.scratch(2 * plan.frame.coefficient_count).view(np.int16)
            _over_rows(
                partial(core.jpeg_forward, image, plan.frame, plan.tables, out), image, self.threads
            )
            results.append(Blocks(plan.frame, plan.tables, plan.colour, out))
        return results

    def jpeg_inverse(self, blocks: Sequence[Blocks]) -> list[Array]:
        images = [_result(own.frame.shape, np.dtype(np.uint8)) for own in blocks]
        for (frame, tables, colour, coefficients), image in zip(blocks, images, strict=True):
            _over_rows(
                partial(core.jpeg_inverse, coefficients, frame, tables, colour, image),
                image,
                self.threads,
            )
        return images

    def fetch(self, arrays: Sequence[Array]) -> list[Array]:
        return list(arrays)

    def deliver(self, images: Sequence[Array]) -> list[Array]:
        return list(images)
