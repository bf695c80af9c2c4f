"""Quantised bands that stay on the device until their symbols are wanted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda.kernels import WARPS, launch
from gpucodec.backends.cuda.packed import offsets
from gpucodec.backends.cuda.wavelet import BLOCK_SIZE, Batch
from gpucodec.backends.protocol import DeviceArray


class _Strips(NamedTuple):
    """Some images' rows of blocks, in coding order. See Strips in native/codecs/band_table.hpp."""

    arguments: tuple[Any, ...]  # What the kernels of symbols.cu start with.
    rows: int
    bounds: DeviceArray
    firsts: DeviceArray

    def launch(self, name: str, *arguments: DeviceArray) -> None:
        launch(f"symbols.{name}", -(-self.rows // WARPS), *self.arguments, *arguments)


class CudaAnalysis:
    """The bands of several images. protocol.Stages describes the methods."""

    def __init__(self, batch: Batch) -> None:
        self._stream, self._batch, self.table = batch.stream, batch, batch.table
        blocks = batch.facts["blocks"]
        starts = offsets(blocks * BLOCK_SIZE * (2 << batch.facts["wide"]))
        batch.point("values", batch.stream.empty(starts[-1]), starts[:-1])
        self._places = batch.stream.empty(blocks.sum(), np.int32)
        batch.point("places", self._places, 4 * (blocks.cumsum() - blocks))
        batch.analyse(batch.describe())

    def errors(self, scales: Sequence[float]) -> list[int]:
        self._batch.images["error_scale"] = scales
        sums = self._batch.synthesise(measure=True)
        return list(np.sum(self._stream.fetch(*sums), 0).view(np.uint64).ravel().tolist())

    def costs(self) -> list[int]:
        count = len(self._batch.images)
        self._batch.describe(with_costs=True)
        strips = self._predict(range(count))
        each_row, totals = (self._stream.empty(size, np.int64) for size in (strips.rows, count))
        strips.launch("symbol_costs", each_row)
        launch("reduce.reduce", count, strips.firsts, 1, 1, 0, each_row, totals)
        return list(self._stream.fetch(totals)[0].tolist())

    def symbols(
        self, which: Sequence[int]
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any], NDArray[Any]]:
        """On the host: the flags, symbols, large magnitudes and starts that the table encodes."""
        stream, strips = self._stream, self._predict(which)
        counts, flags = stream.empty(2 * strips.rows + 2, np.int64), stream.empty(self._places.size)
        strips.launch("count_symbols", self._places, flags, counts)
        picked = stream.empty(2 * strips.bounds.size, np.int64)
        launch(
            "reduce.running_sums", 2, counts, strips.rows, strips.bounds, strips.bounds.size, picked
        )
        starts, flags = stream.fetch(picked, flags)
        symbols, large = stream.empty(starts[-2], np.uint16), stream.empty(starts[-1], np.uint32)
        strips.launch("emit_symbols", counts, symbols)
        strips.launch("emit_large", counts, large)
        symbols, large = stream.fetch(symbols, large)
        return flags, symbols, large, starts

    def _predict(self, which: Sequence[int]) -> _Strips:
        """List the rows of blocks of these images, and queue their prediction."""
        table, rows, *ends = self.table.strips(which)
        ((firsts, _, total),) = self._stream.shares(rows[None])
        images, strips, bounds, jobs = self._stream.upload(self._batch.images, table, *ends)
        result = _Strips((firsts, len(rows), images, strips), total, bounds, jobs)
        result.launch("predict")
        return result
