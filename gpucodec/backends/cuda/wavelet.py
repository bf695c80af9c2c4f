"""The wavelet stages on the device: their descriptors, and the order of their launches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda import records
from gpucodec.backends.cuda.kernels import WARPS
from gpucodec.backends.cuda.packed import Packed, Spec, address, offsets, pictures_of
from gpucodec.backends.cuda.stream import Share, Stream
from gpucodec.backends.protocol import GROUP, DeviceArray
from gpucodec.native import core

BLOCK_SIZE = core.BLOCK_WIDTH * core.BLOCK_HEIGHT
_ARITHMETICS = ("float", "fixed", "reversible")
_PROBE_FACTORS = 5
_LEVELS = np.arange(1, core.LEVELS + 2)[:, None]  # With the one at which nothing is lifted.


def facts_of(table: core.BandTable) -> NDArray[np.void]:
    """A FACTS record for each job."""
    return np.frombuffer(table.facts(), records.FACTS)


class Batch:
    """The Image records of a sub-batch, and the device memory that they point to.

    `sides` are the heights and the widths before reduction, if they are not the pictures' own.
    """

    def __init__(
        self, stream: Stream, table: core.BandTable, pictures: NDArray[np.void], sides: Any = None
    ) -> None:
        self.stream, self.table, self.facts = stream, table, facts_of(table)
        self.images = images = np.zeros(len(pictures), records.IMAGE)
        images["picture"] = pictures
        images["height"], images["width"] = sides or (pictures["height"], pictures["width"])
        for field in ("levels", "wide", "segment_units"):
            images[field] = self.facts[field]
        self._channels, self._levels = pictures["channels"].astype(np.int64), self.facts["levels"]
        self._held: dict[str, Any] = {}

    def _tiles(self, height: int, width: int) -> NDArray[np.int64]:
        """For each level from 1, how many tiles cover each picture that the level splits."""
        down = -(-self.images["height"] // (height << _LEVELS - 1))
        return np.asarray(down * -(-self.images["width"] // (width << _LEVELS - 1)))

    def point(self, field: str, buffer: DeviceArray, starts: NDArray[Any]) -> None:
        """Aim a field of each record at so many bytes into `buffer`, which is kept alive."""
        self._held[field] = buffer
        self.images[field] = (address(buffer) + starts).reshape(self.images[field].shape)

    def describe(self, with_costs: bool = False) -> DeviceArray:
        """Upload the records, with the table's present transforms."""
        if "lows" not in self._held:  # Odd levels' low bands take turns with even levels'.
            each = 4 * self._channels * (self._levels > 0)
            starts = offsets((each * self._tiles(1, 1)[2:0:-1]).T.ravel())
            self.point("lows", self.stream.empty(starts[-1]), starts[:-1])
        description, fields = self.table.describe(with_costs)
        places = np.frombuffer(fields, records.PLACES)
        self._held["description"] = buffer = self.stream.upload_bytes(description)
        for field in ("bands", "rules", "matrices", "costs", "grades", "graded"):
            self.images[field] = places[field] + address(buffer)
        for field in ("centre", "low", "high", "rounding"):
            self.images[field] = places[field]
        return self.stream.upload_bytes(self.images)

    def _launches(self, parts: NDArray[np.int64]) -> list[tuple[int, str, Share]]:
        """Each level and arithmetic that has any of these parts of the pictures, finest first."""
        own = parts[:, None] * (self.facts["arithmetic"] == np.arange(len(_ARITHMETICS))[:, None])
        levels, kinds = own.any(2).nonzero()
        shares = self.stream.shares(own[levels, kinds]) if len(levels) else []
        return [
            (level + 1, _ARITHMETICS[kind], share)
            for level, kind, share in zip(levels.tolist(), kinds.tolist(), shares, strict=True)
        ]

    def _forward_launches(self) -> list[tuple[int, str, Share]]:
        return self._launches(self._tiles(64, 64) * self._channels * (self._levels >= _LEVELS))

    def analyse(self, images: DeviceArray) -> None:
        for level, name, share in self._forward_launches():
            self.stream.run(f"wavelet_forward.analyse_{name}", share, images, level)
        if not self._levels.all():
            warps = self._tiles(core.BLOCK_HEIGHT, core.BLOCK_WIDTH)[0]
            parts = -(-warps // WARPS) * self._channels * (self._levels == 0)
            self.stream.run("wavelet_forward.analyse_channels", parts, images)

    def probe(self, factors: NDArray[np.float32]) -> list[list[int]]:
        images, (ladder,) = self.describe(), self.stream.upload(factors.reshape(_PROBE_FACTORS))
        sums = [
            self.stream.run_and_reduce(
                f"wavelet_forward.probe_{name}", share, _PROBE_FACTORS, images, level, ladder
            )
            for level, name, share in self._forward_launches()
        ]
        return list(np.sum(self.stream.fetch(*sums), 0).tolist())

    def synthesise(self, measure: bool = False) -> list[DeviceArray]:
        """Write the pictures; or, if `measure`, leave them alone and return sums of errors."""
        sums, images, finest = [], self.describe(), self.images["reduce"] + 1
        coarsest, groups = np.maximum(self._levels, finest), -(-self._channels // GROUP)
        parts = self._tiles(32, 64) * groups * ((finest <= _LEVELS) & (coarsest >= _LEVELS))
        for level, name, share in reversed(self._launches(parts)):
            kernel = f"wavelet_inverse.synthesise_{name}"
            if measure and level == 1:
                sums.append(self.stream.run_and_reduce(kernel, share, 1, images, level))
            else:
                self.stream.run(kernel, share, images, level, None)
        return sums


def synthesise(
    stream: Stream, files: Sequence[core.Coded], threads: int
) -> tuple[Packed, list[int]]:
    """Upload the blocks that are not all zeros. Returns the pictures, and their halvings."""
    table, shapes = core.take_bands(files)
    heights, widths, reduces, channels, types = shapes.reshape(-1, 5).T
    facts = facts_of(table)
    sizes = facts["stored"] * BLOCK_SIZE * (2 << facts["wide"]), 4 * facts["blocks"]
    starts = offsets(np.stack(sizes, 1).ravel())
    table.pack(staged := stream.pinned(starts[-1]), starts, threads)
    sides = np.stack([-(-heights >> reduces), -(-widths >> reduces), channels], 1).tolist()
    specs: list[Spec] = [
        (tuple(own), records.SAMPLE_TYPES[number])
        for own, number in zip(sides, types.tolist(), strict=True)
    ]
    pictures, buffer = stream.empties(specs), stream.send(staged)
    batch = Batch(stream, table, pictures_of(pictures), (heights, widths))
    batch.images["reduce"] = reduces
    batch.point("values", buffer, starts[:-1:2])
    batch.point("places", buffer, starts[1::2])
    batch.synthesise()
    return pictures, reduces.tolist()
