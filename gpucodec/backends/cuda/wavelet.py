"""The wavelet stages on the device: their descriptors, and the order of their launches."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpucodec.backends.cuda import records
from gpucodec.backends.cuda.kernels import WARPS
from gpucodec.backends.cuda.stream import Stream, address, offsets
from gpucodec.backends.protocol import GROUP, RULE, DeviceArray, Layout, Synthesis, Transform
from gpucodec.backends.threads import parallel_map
from gpucodec.native import core

BLOCK_WIDTH, BLOCK_HEIGHT = core.BLOCK_WIDTH, core.BLOCK_HEIGHT
BLOCK_SIZE = BLOCK_WIDTH * BLOCK_HEIGHT
_ARITHMETICS = ("float", "fixed", "reversible")
_PROBE_FACTORS = 5


class Geometry(NamedTuple):
    """A Layout as arrays. Equal ones are one object, and so are uploaded once."""

    rules: NDArray[np.void]  # One RULE for each band.
    sizes: NDArray[np.int32]  # Height and width of each band.
    segment_units: int
    wide: bool  # Whether coefficients need 32 bits.


@lru_cache(64)
def shared_array(data: bytes, dtype: DTypeLike) -> NDArray[Any]:
    """The same array for the same bytes."""
    return np.frombuffer(data, dtype)


@lru_cache(64)
def geometry_of(layout: Layout) -> Geometry:
    """What the kernels need to know of a layout."""
    sizes = np.array(layout.sizes, np.int32)
    return Geometry(shared_array(layout.rules, RULE), sizes, layout.segment_units, layout.wide)


def block_counts(sizes: NDArray[np.int32]) -> NDArray[np.int64]:
    """How many blocks each band has."""
    return np.asarray(
        -(-sizes[:, 0].astype(np.int64) // BLOCK_HEIGHT) * -(-sizes[:, 1] // BLOCK_WIDTH)
    )


def _tiles(shape: Sequence[int], level: int, height: int, width: int) -> int:
    """How many tiles cover the picture that this level splits."""
    return int(-(-shape[0] // (height << level - 1)) * -(-shape[1] // (width << level - 1)))


class Batch:
    """The Image records of a sub-batch, and the device memory that they point to."""

    def __init__(
        self,
        stream: Stream,
        pictures: Sequence[DeviceArray],
        sizes: Sequence[NDArray[np.int32]],
        shapes: Sequence[Sequence[int]],
        transforms: Sequence[Transform],
    ) -> None:
        self.stream, self.pictures, self.shapes, self.transforms = (
            stream,
            pictures,
            shapes,
            transforms,
        )
        self.images = np.zeros(len(pictures), records.IMAGE)
        self.images["picture"] = [records.picture(picture) for picture in pictures]
        self.images["height"], self.images["width"] = np.array(shapes)[:, :2].T
        self.bands = [np.zeros(len(size), records.BAND) for size in sizes]
        for bands, size in zip(self.bands, sizes, strict=True):
            counts = block_counts(size)
            bands["height"], bands["width"] = size.T
            bands["coded"] = bands["plain"] = counts.cumsum() - counts
        # Odd levels' low bands take turns with even levels'.
        room = [
            4 * _tiles(shape, level + 1, 1, 1) * shape[2] * (t.levels > 0)
            for shape, t in zip(shapes, transforms, strict=True)
            for level in (2, 1)
        ]
        self._held: dict[str, Any] = {}
        self.point("lows", stream.empty(offsets(room)[-1]), offsets(room)[:-1])

    def point(self, field: str, buffer: DeviceArray, starts: Sequence[int] | NDArray[Any]) -> None:
        """Aim a field of each record at so many bytes into `buffer`, which is kept alive."""
        self._held[field] = buffer
        self.images[field] = (address(buffer) + np.array(starts, np.uint64)).reshape(
            self.images[field].shape
        )

    def attach(self, **fields: Sequence[NDArray[Any]]) -> None:
        """Upload an array for each image and field, with one copy of those that are shared."""
        distinct = {id(array): array for arrays in fields.values() for array in arrays}
        uploaded = dict(zip(distinct, self.stream.upload(*distinct.values()), strict=True))
        for field, arrays in fields.items():
            self._held[field] = uploaded
            self.images[field] = [address(uploaded[id(array)]) for array in arrays]

    def use(self, layouts: Sequence[Geometry]) -> None:
        self.images["wide"] = [layout.wide for layout in layouts]
        self.images["segment_units"] = [layout.segment_units for layout in layouts]
        self.attach(rules=[layout.rules for layout in layouts])

    def describe(self, transforms: Sequence[Transform]) -> DeviceArray:
        """Upload the records, with these transforms."""
        self.transforms = transforms
        for field in ("levels", "centre", "low", "high", "rounding"):
            self.images[field] = [getattr(transform, field) for transform in transforms]
        for bands, transform in zip(self.bands, transforms, strict=True):
            bands["step"] = transform.steps
        self.attach(bands=self.bands, matrices=[transform.matrices for transform in transforms])
        return self.stream.upload(self.images)[0]

    def _by_arithmetic(self, parts: Sequence[int]) -> Iterator[tuple[str, list[int]]]:
        for arithmetic, name in enumerate(_ARITHMETICS):
            own = [
                n * (t.arithmetic == arithmetic)
                for n, t in zip(parts, self.transforms, strict=True)
            ]
            if any(own):
                yield name, own

    def _forward_launches(self) -> Iterator[tuple[str, list[int], int]]:
        for level in range(1, max(t.levels for t in self.transforms) + 1):
            parts = [
                _tiles(shape, level, 64, 64) * shape[2] * (level <= t.levels)
                for shape, t in zip(self.shapes, self.transforms, strict=True)
            ]
            yield from ((name, own, level) for name, own in self._by_arithmetic(parts))

    def analyse(self, images: DeviceArray) -> None:
        for name, parts, level in self._forward_launches():
            self.stream.run(f"wavelet_forward.analyse_{name}", parts, images, level)
        parts = [
            -(-_tiles(shape, 1, BLOCK_HEIGHT, BLOCK_WIDTH) // WARPS) * shape[2] * (t.levels == 0)
            for shape, t in zip(self.shapes, self.transforms, strict=True)
        ]
        self.stream.run("wavelet_forward.analyse_channels", parts, images)

    def probe(self, factors: NDArray[np.float32]) -> list[list[int]]:
        images, (ladder,) = (
            self.describe(self.transforms),
            self.stream.upload(factors.reshape(_PROBE_FACTORS)),
        )
        sums = [
            self.stream.run_and_reduce(
                f"wavelet_forward.probe_{name}", parts, _PROBE_FACTORS, images, level, ladder
            )
            for name, parts, level in self._forward_launches()
        ]
        return list(np.sum(self.stream.fetch(*sums), 0).tolist())

    def synthesise(self, images: DeviceArray, measure: bool = False) -> list[DeviceArray]:
        """Write the pictures; or, if `measure`, leave them alone and return sums of errors."""
        sums = []
        spans = [
            range(reduce + 1, max(t.levels, reduce + 1) + 1)
            for reduce, t in zip(self.images["reduce"].tolist(), self.transforms, strict=True)
        ]
        for level in range(max(span[-1] for span in spans), 0, -1):
            parts = [
                _tiles(shape, level, 32, 64) * -(-shape[2] // GROUP) * (level in span)
                for shape, span in zip(self.shapes, spans, strict=True)
            ]
            for name, own in self._by_arithmetic(parts):
                kernel = f"wavelet_inverse.synthesise_{name}"
                if measure and level == 1:
                    sums.append(self.stream.run_and_reduce(kernel, own, 1, images, level))
                else:
                    self.stream.run(kernel, own, images, level, None)
        return sums


def synthesise(stream: Stream, syntheses: Sequence[Synthesis], threads: int) -> list[DeviceArray]:
    """Upload the blocks that are not all zeros, and make the pictures."""
    pictures = stream.empties([(own.shape, own.dtype) for own in syntheses])
    transforms = [own.transform for own in syntheses]
    layouts = [geometry_of(own.bands.layout) for own in syntheses]
    batch = Batch(
        stream,
        pictures,
        [layout.sizes for layout in layouts],
        [(*own.size, own.shape[2]) for own in syntheses],
        transforms,
    )
    batch.images["reduce"] = [own.reduce for own in syntheses]
    batch.use(layouts)
    sizes: list[int] = []
    for own, layout in zip(syntheses, layouts, strict=True):
        sizes += (
            own.bands.flagged() * BLOCK_SIZE * (4 if layout.wide else 2),
            4 * int(block_counts(layout.sizes).sum()),
        )
    starts = offsets(sizes)
    staged = stream.pinned(starts[-1])

    def pack(i: int) -> None:
        values, places = (staged[starts[k] :][: sizes[k]] for k in (2 * i, 2 * i + 1))
        syntheses[i].bands.pack(values, places.view(np.int32))

    parallel_map(pack, range(len(syntheses)), threads)
    buffer = stream.send(staged)
    batch.point("values", buffer, starts[:-1:2])
    batch.point("places", buffer, starts[1::2])
    batch.synthesise(batch.describe(transforms))
    return pictures
