"""Quantised bands that stay on the device until their symbols are wanted."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda import records
from gpucodec.backends.cuda.kernels import WARPS, launch
from gpucodec.backends.cuda.stream import Stream, offsets
from gpucodec.backends.cuda.wavelet import (
    BLOCK_HEIGHT,
    BLOCK_SIZE,
    Batch,
    Geometry,
    block_counts,
    geometry_of,
    shared_array,
)
from gpucodec.backends.protocol import DeviceArray, Layout, Transform
from gpucodec.native import core


class _Strips(NamedTuple):
    """Some images' rows of blocks, in coding order."""

    arguments: tuple[
        DeviceArray, int, DeviceArray, DeviceArray
    ]  # What the kernels of symbols.cu start with.
    rows: int
    segments: list[tuple[int, int]]  # Image and segment.
    bounds: NDArray[np.int32]  # The first row of each segment, and the end.

    def launch(self, name: str, *arguments: DeviceArray) -> None:
        launch(f"symbols.{name}", -(-self.rows // WARPS), *self.arguments, *arguments)


def _strip_rows(layout: Geometry) -> NDArray[np.int64]:
    """The rows of blocks in each (segment, band)."""
    heights = layout.sizes[:, 0] * (layout.sizes[:, 1] > 0)
    each = layout.rules["unit_rows"].astype(np.int64) * layout.segment_units
    segments = np.arange((-(-heights // each)).max())[:, None]
    return np.asarray(-(-(heights - segments * each).clip(0, each) // BLOCK_HEIGHT))


class CudaAnalysis:
    """The bands of several images. protocol.Stages describes the methods."""

    def __init__(
        self,
        stream: Stream,
        images: Sequence[DeviceArray],
        transforms: Sequence[Transform],
        layouts: Sequence[Layout],
        threads: int,
    ) -> None:
        self._stream, self._layouts, self._threads = stream, layouts, threads
        geometries = list(map(geometry_of, layouts))
        self._batch = batch = Batch(
            stream,
            images,
            [layout.sizes for layout in geometries],
            [image.shape for image in images],
            transforms,
        )
        batch.use(geometries)
        self._coded_blocks, blocks = [], []
        for bands, layout in zip(batch.bands, geometries, strict=True):
            # A predicted band's plain form lies after all the coded ones.
            counts = block_counts(layout.sizes)
            extra = counts * (layout.rules["predictor"] > 0)
            bands["plain"] = np.where(extra, counts.sum() + extra.cumsum() - extra, bands["coded"])
            self._coded_blocks.append(int(counts.sum()))
            blocks.append(int(counts.sum() + extra.sum()))
        starts = offsets(
            [
                n * BLOCK_SIZE * (4 if layout.wide else 2)
                for n, layout in zip(blocks, layouts, strict=True)
            ]
        )
        batch.point("values", stream.empty(starts[-1]), starts[:-1])
        self._first_places = np.cumsum(blocks) - blocks
        self._places = stream.empty(sum(blocks), np.int32)
        batch.point("places", self._places, 4 * self._first_places)
        batch.analyse(batch.describe(transforms))

    def errors(self, inverses: Sequence[Transform], scales: Sequence[float]) -> list[int]:
        self._batch.images["error_scale"] = scales
        sums = self._batch.synthesise(self._batch.describe(inverses), measure=True)
        return list(np.sum(self._stream.fetch(*sums), 0).view(np.uint64).ravel().tolist())

    def costs(self) -> list[int]:
        self._batch.attach(
            costs=[shared_array(own.token_costs, np.uint16) for own in self._layouts]
        )
        strips = self._predict(range(len(self._layouts)))
        each_row, totals = (
            self._stream.empty(strips.rows, np.int64),
            self._stream.empty(len(self._layouts), np.int64),
        )
        strips.launch("symbol_costs", each_row)
        (firsts,) = self._stream.upload(
            strips.bounds[[segment == 0 for _, segment in strips.segments] + [True]]
        )
        launch("reduce.reduce", totals.size, firsts, 1, 1, 0, each_row, totals)
        return list(self._stream.fetch(totals)[0].tolist())

    def encode(self, which: Sequence[int]) -> list[list[bytes]]:
        stream, strips = self._stream, self._predict(which)
        counts, flags = stream.empty(2 * strips.rows + 2, np.int64), stream.empty(self._places.size)
        strips.launch("count_symbols", self._places, flags, counts)
        (bounds,), picked = (
            stream.upload(strips.bounds),
            stream.empty(2 * len(strips.bounds), np.int64),
        )
        launch("reduce.running_sums", 2, counts, strips.rows, bounds, bounds.size, picked)
        picked, flags = stream.fetch(picked, flags)
        starts = picked.reshape(-1, 2).tolist()
        symbols, large = (
            stream.empty(starts[-1][0], np.uint16),
            stream.empty(starts[-1][1], np.uint32),
        )
        strips.launch("emit_symbols", counts, symbols, large)
        symbols, large = stream.fetch(symbols, large)

        bands = {i: core.Bands(self._layouts[i]) for i in which}
        for i in which:
            bands[i].set_flags(flags[self._first_places[i] :][: self._coded_blocks[i]])

        formed = [
            (bands[i], segment, symbols[first:end], large[first_large:end_large])
            for (i, segment), ((first, first_large), (end, end_large)) in zip(
                strips.segments, pairwise(starts), strict=True
            )
        ]
        coded = iter(core.encode_symbols(formed, self._threads))
        return [[next(coded) for _ in range(bands[i].segments)] for i in which]

    def _predict(self, which: Sequence[int]) -> _Strips:
        """List the rows of blocks of these images, and queue their prediction."""
        rows = [_strip_rows(geometry_of(self._layouts[i])) for i in which]
        table = np.concatenate(
            [
                np.stack([np.full(r.size, i), *np.indices(r.shape).reshape(2, -1)[::-1]], 1)
                for i, r in zip(which, rows, strict=True)
            ]
        )
        firsts, total = self._stream.share(np.concatenate([r.ravel() for r in rows]))
        images, strips = self._stream.upload(
            self._batch.images, np.ascontiguousarray(table, np.int32).view(records.STRIP)
        )
        segments = [
            (i, segment) for i, r in zip(which, rows, strict=True) for segment in range(len(r))
        ]
        bounds = np.concatenate([[0], *(r.sum(1) for r in rows)]).cumsum().astype(np.int32)
        result = _Strips((firsts, len(table), images, strips), total, segments, bounds)
        result.launch("predict")
        return result
