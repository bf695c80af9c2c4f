"""Codes an array of finite samples within a bound, in the way that suits a sample of it.

Rough data is rounded to the lattice and coded exactly. Smooth data goes through the wavelet codec,
and whole steps then correct the samples that are still out of bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends import bounds
from gpucodec.backends.arrays import namespace, to_host
from gpucodec.backends.bounds import MOST_INDEX, Lattice
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec, Source
from gpucodec.codecs.bounded import across, decoder
from gpucodec.codecs.bounded import format as bf
from gpucodec.codecs.bounded.format import ACROSS, WAVELET, Payload
from gpucodec.codecs.container import Header
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.fields import Data
from gpucodec.typing import Array

MOST_STEPS = (
    1 << 32
)  # In a range. Beyond that, the wavelet's own rounding outgrows the corrections.
# At this quality, the wavelet's step is data_range / 255: here, of the lattice's steps.
_LOSSY = Wavelet(100, data_range=255 * 1.0)
_SHRINK = 1 - 2**-20  # Keeps a sample that lies midway between two points under the bound.
_PATCH, _PATCHES, _DEPTH = 64, 4, 8  # The sample's side, its squares, and its slices.
_SURPRISE = 1.5
_ROWS, _ROW = 12, 128  # What _evident_way looks at, and its limits.
_ROUGH_STEPS, _ROUGH_GROWTH, _SMOOTH_STEPS, _EDGE_STEPS = 1.5, 1.5, 0.7, 6


class Coded(NamedTuple):
    """A payload, and where it fails the bound: an array of the source's shape, or None."""

    payload: bytes
    failed: Array | None


class Limits(NamedTuple):
    """The least and greatest sample, the error allowed, and a value that none may take."""

    low: Any
    high: Any
    error: float
    nodata: Any = None

    def lattice(self, dtype: np.dtype[Any], way: int) -> Lattice:
        """A float is rounded once more, to its type. That moves it by half a unit in its last
        place, and never by more than its distance from the source.
        """
        if dtype.kind == "f":
            unit = max(abs(self.low), abs(self.high)) * (2**-23 if dtype.itemsize == 4 else 2**-49)
            step = (
                max(2 * self.error - unit - 2**-149 * (dtype.itemsize == 4), self.error) * _SHRINK
            )
            bound = self.error
        else:
            bound = math.floor(self.error) + 0.5
            step = 2 * bound * (_SHRINK if way & WAVELET else 1)
        own = bf.lattice_of(self.low, self.high, step, dtype)._replace(bound=bound)
        if self.nodata is None:
            return own
        value = self.nodata - own.origin
        near = abs(value) * 16 * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0  # As GDAL.
        return own._replace(reserved=(value - near, value + near))


def _files(worker: Worker, codec: Codec, slices: Array) -> list[Data]:
    header, planes = Header(slices.shape[1:], slices.dtype, {}), slices[..., None]
    sources = [Source(planes[i], header) for i in range(len(planes))]
    return [own.data for own in codec._encode(worker, sources, False)]


def _code(worker: Worker, slices: Array, limits: Limits, way: int, axis: int) -> Coded:
    lattice, corrections = limits.lattice(slices.dtype, way), b""
    worker.load([slices])  # A GPU's lane was given up while the host last coded.
    if way & WAVELET:
        scaled = bounds.scale_samples(lattice, slices)
        files = _files(worker, _LOSSY, across.transform(scaled, False) if way & ACROSS else scaled)
        del scaled
        bases = decoder.bases_of(worker, way, files, slices.shape)
        indices, failed = bounds.round_samples(lattice, slices, bases)
        corrections = bf.pack_corrections(to_host(indices), worker.threads)
    else:
        indices, failed = bounds.round_samples(lattice, slices, None)
        files = _files(worker, Lossless(), across.differences(indices) if way & ACROSS else indices)
    payload = Payload(way, axis, lattice, files, corrections).pack(slices.dtype)
    return Coded(payload, to_host(failed) if failed.max() else None)


def _sample(slices: Array) -> Array:
    """Squares from the diagonal of the middle slices, side by side; or all of a small array."""
    depth, height, width = slices.shape
    first = max(depth - _DEPTH, 0) // 2
    some = slices[first : first + _DEPTH]
    count = _PATCHES if depth == 1 else 2
    down = min(height, _PATCH)
    along = min(width, _PATCH * _PATCH // down)
    if slices.size <= 2 * count * len(some) * down * along:
        return slices
    places = [(2 * i + 1) / (2 * count) for i in range(count)]
    corners = [(int(at * (height - down)), int(at * (width - along))) for at in places]
    return namespace(slices).concatenate(
        [some[:, y : y + down, x : x + along] for y, x in corners], axis=2
    )


def _evident_way(plane: Array, lattice: Lattice) -> int | None:
    """The way that a few rows leave no doubt of, if there is one.

    Where second differences take steps and fourth ones grow further, rounding adds little to the
    noise, and long filters find nothing that short ones miss. Where they are under a step, with
    neither flat areas nor edges, rounding would add most of what there is to code.
    """
    height, width = plane.shape
    left, gap = max(width - _ROW, 0) // 2, -(-height // _ROWS)
    if width < 16:
        return None
    some = namespace(plane).ascontiguousarray(plane[gap // 2 :: gap, left : left + _ROW])
    rows = to_host(bounds.scale_samples(lattice, some)).astype(np.float64)
    first = rows[:, 1:] - rows[:, :-1]
    second = first[:, 1:] - first[:, :-1]
    fourth = second[:, 2:] - 2 * second[:, 1:-1] + second[:, :-2]
    sizes = np.sort(abs(second), None)
    usual, edge = sizes[sizes.size // 2], sizes[sizes.size * 99 // 100]
    if usual > _ROUGH_STEPS:
        return (
            0
            if np.partition(abs(fourth), fourth.size // 2, None)[fourth.size // 2]
            > _ROUGH_GROWTH * usual
            else None
        )
    is_varied = 3 * np.count_nonzero(first) > 2 * first.size
    return WAVELET if is_varied and usual < _SMOOTH_STEPS and edge < _EDGE_STEPS else None


def _by_trial(worker: Worker, slices: Array, limits: Limits, ways: list[int], axis: int) -> Coded:
    """A sample chooses. If the whole costs far more than it foretold, the next is tried too."""
    sample = _sample(slices)
    tried = {way: _code(worker, sample, limits, way, axis) for way in ways}
    best, second, *_ = sorted(ways, key=lambda way: len(tried[way].payload))
    if sample is slices:
        return tried[best]
    coded = _code(worker, slices, limits, best, axis)
    if len(coded.payload) * sample.size <= _SURPRISE * len(tried[second].payload) * slices.size:
        return coded
    return min(coded, _code(worker, slices, limits, second, axis), key=lambda own: len(own.payload))


def encode(worker: Worker, array: Array, limits: Limits) -> Coded:
    """`array` is loaded, and has a channel axis. It is cut across its shortest axis."""
    shape = array.shape
    axis = 3 if array.ndim == 4 else 2 if shape[2] == 1 else shape.index(min(shape))
    slices = namespace(array).ascontiguousarray(bf.to_slices(array, axis))
    lattice, depth = limits.lattice(array.dtype, 0), len(slices)
    ways = [WAVELET, WAVELET | ACROSS][:depth]
    if (lattice.high - lattice.low) / lattice.step < 2 * MOST_INDEX - 2:
        evident = _evident_way(slices[depth // 2], lattice)
        if evident != WAVELET:
            ways = [0] if evident == 0 and depth == 1 else [*[0, ACROSS][:depth], *ways]
    if len(ways) == 1:
        coded = _code(worker, slices, limits, ways[0], axis)
    else:
        coded = _by_trial(worker, slices, limits, ways, axis)
    if coded.failed is None:
        return coded
    return coded._replace(failed=bf.from_slices(coded.failed, shape, axis) != 0)
