"""One sub-batch's use of a CUDA stream: its memory and its transfers."""

import math
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import cupy
import cupyx
import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpucodec.backends.cuda import records
from gpucodec.backends.cuda.kernels import WARPS, launch
from gpucodec.backends.cuda.packed import Packed, Spec, addresses, specs_of, starts_of
from gpucodec.backends.protocol import DeviceArray
from gpucodec.native import core

_GATHERED = 4096  # Elements for a thread block; see gather.cu.


def size_class(size: int) -> int:
    """Rounds up to one of two sizes an octave, so that pooled blocks fit later sub-batches."""
    unit = 1 << max(size.bit_length() - 2, 8)
    return -(-size // unit) * unit


class Share(NamedTuple):
    """How a launch is shared among items. cuda_kernels/common.cuh explains `firsts`."""

    firsts: DeviceArray
    items: int
    total: int


class Lane:
    """A stream, and the turn to fill its share of the device's memory."""

    def __init__(self) -> None:
        self.handle = cupy.cuda.Stream(non_blocking=True)
        self.turn = threading.Lock()
        self.users = 0


class Stream:
    """`handle` must be current while it is used. Device memory is freed in stream order.

    Sub-batches share a lane. One takes its turn when it needs the device, until it rests.
    """

    def __init__(self, lane: Lane) -> None:
        self.handle, self._turn, self._has_turn = lane.handle, lane.turn, False
        self._in_flight: list[Any] = []  # Pinned buffers that queued copies still use.

    def begin(self) -> None:
        """Wait for the turn, unless it has it."""
        if not self._has_turn:
            self._has_turn = self._turn.acquire()

    def wait(self) -> None:
        self.handle.synchronize()
        self._in_flight.clear()

    def rest(self) -> None:
        """Leave the lane to others while the host works. Nothing need be waited for."""
        if self._has_turn:
            self._has_turn = False
            self._turn.release()

    def end(self) -> None:
        """Finish what is queued, and leave the lane."""
        try:
            if self._has_turn or self._in_flight:
                self.wait()
        finally:
            if self._has_turn:
                self._turn.release()

    def empty(self, count: int, dtype: DTypeLike = np.uint8) -> DeviceArray:
        self.begin()
        size = max(int(count), 1) * np.dtype(dtype).itemsize
        if dtype is np.uint8:
            return cupy.empty(size_class(size), dtype)[:size]
        return cupy.empty(size_class(size), np.uint8)[:size].view(dtype)

    def empties(self, specs: list[Spec]) -> Packed:
        """Arrays of these shapes and types, in one allocation."""
        starts = starts_of(specs)
        return Packed(self.empty(starts[-1]), specs, starts)

    def pinned(self, size: int) -> NDArray[np.uint8]:
        buffer: NDArray[np.uint8] = cupyx.empty_pinned(max(int(size), 1), np.uint8)
        return buffer

    def send(self, staged: NDArray[np.uint8]) -> DeviceArray:
        """Queue the upload of a buffer from `pinned`."""
        buffer = self.empty(staged.size)
        self._in_flight.append(staged)
        buffer.set(staged, stream=self.handle)
        return buffer

    def upload_bytes(self, array: NDArray[Any]) -> DeviceArray:
        """Queue the copy of a contiguous array of one axis."""
        (staged := self.pinned(array.nbytes))[: array.nbytes] = array.view(np.uint8)
        return self.send(staged)

    def upload(self, *arrays: NDArray[Any], threads: int = 1) -> Packed:
        """Queue one copy for all the arrays. Records arrive as bytes."""
        plain = [np.ascontiguousarray(a).view(np.uint8) if a.dtype.names else a for a in arrays]
        starts = starts_of(specs := specs_of(plain))
        staged = self.pinned(starts[-1])
        core.gather(list(map(np.ascontiguousarray, plain)), staged, starts, threads)
        return Packed(self.send(staged), specs, starts)

    def gather(self, arrays: Sequence[DeviceArray], out: Packed | None = None) -> Packed:
        """Queue one launch that copies device arrays, of any strides, into one buffer."""
        out = self.empties(specs_of(arrays)) if out is None else out
        own = [a if a.ndim <= 3 else cupy.ascontiguousarray(a) for a in arrays]
        self._copy(addresses(own), [(a.shape, a.strides, a.itemsize) for a in own], out)
        return out

    def lattices(self, images: Sequence[DeviceArray], gaps: Sequence[int]) -> Packed:
        """Queue a copy of every so many rows and columns of each contiguous (H, W, C) image."""
        if set(gaps) == {1}:
            return images if isinstance(images, Packed) else self.gather(images)
        views, specs = [], []
        for ((height, width, channels), dtype), gap in zip(specs_of(images), gaps, strict=True):
            shape, across = (
                (-(-height // gap), -(-width // gap), channels),
                gap * channels * dtype.itemsize,
            )
            views.append((shape, (across * width, across, dtype.itemsize), dtype.itemsize))
            specs.append((shape, dtype))
        self._copy(addresses(images), views, out := self.empties(list(specs)))
        return out

    def _copy(self, sources: NDArray[np.int64], views: list[Any], out: Packed) -> None:
        """Each view is a shape, its strides, and the size of an element."""
        words = 8 if not ((sources | addresses(out)) % 8).any() else 1
        known = {view: _copy_fields(words, *view) for view in set(views)}
        copies = np.array(list(map(known.__getitem__, views)), records.COPY)
        copies["from"], copies["to"] = sources, addresses(out)
        self.run("gather.gather", -(-copies["count"] // _GATHERED), self.upload_bytes(copies))

    def fetch(self, *arrays: DeviceArray) -> list[NDArray[Any]]:
        """Copy a few contiguous arrays to pinned memory, with one wait."""
        results = [(cupyx.empty_pinned if a.size else np.empty)(a.shape, a.dtype) for a in arrays]
        self._in_flight += results
        for array, out in zip(arrays, results, strict=True):
            if array.size:
                array.get(stream=self.handle, out=out, blocking=False)
        self.wait()
        return results

    def fetch_all(self, arrays: Sequence[DeviceArray]) -> Packed:
        """The same for any number, of any strides, in one copy."""
        packed = arrays if isinstance(arrays, Packed) else self.gather(arrays)
        return packed.moved(*self.fetch(packed.buffer))

    def shares(self, parts: NDArray[Any]) -> list[Share]:
        """For each row of `parts`, which says how many each item has. They go up in one copy."""
        rows, items = parts.shape
        staged = self.pinned(4 * rows * (items + 1))
        firsts = staged.view(np.int32).reshape(rows, items + 1)
        firsts[:, 0] = 0
        np.cumsum(parts, 1, out=firsts[:, 1:])
        sent = self.send(staged).view(np.int32).reshape(rows, items + 1)
        return [Share(sent[i], items, total) for i, total in enumerate(firsts[:, -1].tolist())]

    def _shared(self, parts: NDArray[Any] | Share) -> Share:
        return parts if isinstance(parts, Share) else self.shares(parts[None])[0]

    def run(self, name: str, parts: NDArray[Any] | Share, *arguments: Any) -> None:
        """Launch a kernel with a thread block for each part of each item."""
        if isinstance(parts, Share) or parts.any():
            firsts, items, total = self._shared(parts)
            launch(name, total, firsts, items, *arguments)

    def run_and_reduce(
        self,
        name: str,
        parts: NDArray[Any] | Share,
        columns: int,
        *arguments: Any,
        maximum: bool = False,
    ) -> DeviceArray:
        """The same for a kernel that leaves partial results. Gives (items, columns) of int64."""
        firsts, items, total = self._shared(parts)
        partials = self.empty(total * WARPS * columns, np.int64)
        launch(name, total, firsts, items, *arguments, partials)
        results = self.empty(items * columns, np.int64)
        launch(
            "reduce.reduce", results.size, firsts, WARPS, columns, int(maximum), partials, results
        )
        return results.reshape(items, columns)


def _copy_fields(
    words: int, shape: tuple[int, ...], strides: tuple[int, ...], size: int
) -> tuple[int, ...]:
    """A COPY less its pointers. What is contiguous goes in `words` of bytes, if it can."""
    total, axes = math.prod(shape) * size, list(enumerate(zip(shape, strides, strict=True)))
    if all(side == 1 or step == math.prod(shape[k + 1 :]) * size for k, (side, step) in axes):
        size = words if total % words == 0 and words > size else min(size, 8)
        return 0, 0, 0, size, 0, total // size, total // size, 1, size
    (_, width, channels), steps = (1, 1, *shape)[-3:], (0, 0, *strides)[-3:]
    return 0, 0, *steps, total // size, width, channels, size
