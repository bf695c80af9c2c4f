"""What the native encoders ask of a GPU."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda import records, wavelet
from gpucodec.backends.cuda.analysis import CudaAnalysis
from gpucodec.backends.cuda.kernels import THREADS, WARPS
from gpucodec.backends.cuda.packed import address, pictures_of
from gpucodec.backends.cuda.stream import Stream
from gpucodec.backends.protocol import GROUP, DeviceArray
from gpucodec.native import core
from gpucodec.typing import Array

_RANGE_SAMPLES = 16384  # For a thread block; see statistics.cu.
_CELL = 16  # Pixels along the side of a cell.
_SAMPLE_BYTES = np.array([dtype.itemsize for dtype in records.SAMPLE_TYPES])


def _row_samples(pictures: NDArray[np.void]) -> NDArray[np.int64]:
    return np.asarray(pictures["width"].astype(np.int64) * pictures["channels"])


class CudaStages:
    """See protocol.Stages."""

    def __init__(self, stream: Stream, images: Sequence[DeviceArray], threads: int) -> None:
        self._stream, self._images, self.threads = stream, images, threads
        self.pictures = pictures_of(images)
        self._analysis: CudaAnalysis | None = None

    def ranges(self, images: Sequence[int]) -> list[tuple[float, float]]:
        chosen = self.pictures[list(images)]
        parts = -(-chosen["height"] * _row_samples(chosen) // _RANGE_SAMPLES)
        (keys,) = self._stream.fetch(
            self._stream.run_and_reduce(
                "statistics.ranges", parts, 2, self._stream.upload_bytes(chosen), maximum=True
            )
        )
        signed = keys * (-1, 1)
        bits = (abs(signed) | (signed < 0).astype(np.int64) << 31).astype(np.uint32)
        return [(low, high) for low, high in bits.view(np.float32).tolist()]

    def difference_products(self, samples: Array) -> tuple[Array, Array]:
        fields = samples.reshape(-1, 4)
        pictures = self.pictures[fields[:, 0].astype(np.intp)]
        counts = -(-pictures["channels"] // GROUP)
        ends = np.concatenate([[0], counts.cumsum()])
        groups = np.zeros(ends[-1], records.SAMPLING)
        groups["picture"] = pictures.repeat(counts)
        _, groups["centre"], groups["scale"], groups["interval"] = fields.repeat(counts, 0).T
        groups["first_channel"] = GROUP * (np.arange(len(groups)) - ends[:-1].repeat(counts))
        parts = -(-groups["picture"]["height"] // groups["interval"])
        (sums,) = self._stream.fetch(
            self._stream.run_and_reduce(
                "statistics.difference_products",
                parts,
                GROUP * GROUP,
                self._stream.upload_bytes(groups),
            )
        )
        return sums.ravel(), GROUP * GROUP * ends

    def cell_activities(self, samples: Array) -> tuple[Array, Array]:
        (numbers, centres, scales, _), own = (
            samples.reshape(-1, 4).T,
            np.zeros(len(samples) // 4, records.SAMPLING),
        )
        own["picture"] = pictures = self.pictures[numbers.astype(np.intp)]
        own["centre"], own["scale"] = centres, scales
        rows, columns = (
            -(-pictures[side].astype(np.int64) // _CELL) for side in ("height", "width")
        )
        ends = 2 * np.concatenate([[0], (rows * columns).cumsum()])
        sums, parts = self._stream.empty(ends[-1], np.int32), -(-rows * columns // WARPS)
        self._stream.run("statistics.cell_activities", parts, *self._stream.upload(own, ends), sums)
        (flat,) = self._stream.fetch(sums)
        self._stream.rest()
        return flat, ends

    def colour_details(self, lattices: Array) -> tuple[Array, Array]:
        numbers, gaps = lattices.reshape(-1, 2).T.astype(np.int64)
        own = np.zeros(len(gaps), records.LATTICE)
        own["picture"], own["gap"] = self.pictures[numbers], gaps
        counts = -((1 - own["picture"]["height"]) // gaps) * -(
            (1 - own["picture"]["width"]) // gaps
        )
        ends = 3 * np.concatenate([[0], counts.cumsum()])
        details = self._stream.empty(ends[-1], np.int32)
        own["details"] = address(details) + 4 * ends[:-1]
        self._stream.run(
            "statistics.colour_details", -(-counts // THREADS), self._stream.upload_bytes(own)
        )
        (flat,) = self._stream.fetch(details)
        self._stream.rest()
        return flat, ends

    def _batch(self, table: core.BandTable) -> wavelet.Batch:
        facts = wavelet.facts_of(table)
        strips = self.pictures[facts["image"]]
        strips["data"] += (
            facts["top"] * _row_samples(strips) * _SAMPLE_BYTES[strips["type"]]
        ).astype(np.uint64)
        strips["height"] = facts["bottom"] - facts["top"]
        return wavelet.Batch(self._stream, table, strips)

    def probe(self, table: core.BandTable, factors: Sequence[float]) -> list[list[int]]:
        return self._batch(table).probe(np.array(factors, np.float32))

    def analyse(self, table: core.BandTable) -> None:
        self._analysis = None  # Frees the last bands before the next are made.
        self._analysis = CudaAnalysis(self._batch(table))

    def errors(self, scales: Sequence[float]) -> list[int]:
        assert self._analysis
        return self._analysis.errors(scales)

    def costs(self) -> list[int]:
        assert self._analysis
        return self._analysis.costs()

    def symbols(self, which: Sequence[int]) -> tuple[Array, Array, Array, Array]:
        assert self._analysis
        fetched, self._analysis = self._analysis.symbols(which), None
        self._stream.rest()
        return fetched
