"""A CUDA stream with its memory and transfers. It serves one sub-batch at a time."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import cupy
import cupyx
import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpucodec.backends.cuda.kernels import WARPS, launch
from gpucodec.backends.protocol import DeviceArray
from gpucodec.backends.threads import parallel_map

_ALIGNMENT = 16


def size_class(size: int) -> int:
    """Rounds up to one of two sizes an octave, so that pooled blocks fit later sub-batches."""
    unit = 1 << max(size.bit_length() - 2, 8)
    return -(-size // unit) * unit


def offsets(sizes: Sequence[int]) -> list[int]:
    """Where each of these byte counts starts in one buffer, and where the last ends."""
    starts = [0, *accumulate(-(-size // _ALIGNMENT) * _ALIGNMENT for size in sizes[:-1])]
    return [*starts, starts[-1] + sizes[-1]] if sizes else [0]


def address(array: DeviceArray) -> int:
    """Of a device array's first element."""
    return int(array.data.ptr)


class Stream:
    """`handle` must be current while it is used. Device memory is freed in stream order."""

    def __init__(self) -> None:
        self.handle = cupy.cuda.Stream(non_blocking=True)
        self._in_flight: list[Any] = []  # Pinned buffers that queued copies still use.

    def wait(self) -> None:
        self.handle.synchronize()
        self._in_flight.clear()

    def empty(self, count: int, dtype: DTypeLike = np.uint8) -> DeviceArray:
        size = max(count, 1) * np.dtype(dtype).itemsize
        return cupy.empty(size_class(size), np.uint8)[:size].view(dtype)

    def empties(self, specs: Sequence[tuple[tuple[int, ...], np.dtype[Any]]]) -> list[DeviceArray]:
        """Arrays of these shapes and types, in one allocation."""
        starts = offsets([math.prod(shape) * dtype.itemsize for shape, dtype in specs])
        return _views(self.empty(starts[-1]), starts, specs)

    def pinned(self, size: int) -> NDArray[np.uint8]:
        buffer: NDArray[np.uint8] = cupyx.empty_pinned(max(size, 1), np.uint8)
        self._in_flight.append(buffer)
        return buffer

    def send(self, staged: NDArray[np.uint8]) -> DeviceArray:
        """Queue the upload of a buffer from `pinned`."""
        buffer = self.empty(staged.size)
        buffer.set(staged, stream=self.handle)
        return buffer

    def upload(self, *arrays: NDArray[Any], threads: int = 1) -> list[DeviceArray]:
        """Queue one copy for all the arrays. Records arrive as bytes."""
        plain = [a.reshape(-1).view(np.uint8) if a.dtype.names else a for a in arrays]
        specs = [(a.shape, a.dtype) for a in plain]
        starts = offsets([a.nbytes for a in plain])
        staged = self.pinned(starts[-1])
        parallel_map(
            lambda pair: np.copyto(*pair),
            list(zip(_views(staged, starts, specs), plain, strict=True)),
            threads,
        )
        return _views(self.send(staged), starts, specs)

    def fetch(self, *arrays: DeviceArray) -> list[NDArray[Any]]:
        """Copy contiguous arrays to pinned memory, with one wait."""
        starts = offsets([a.nbytes for a in arrays])
        results = _views(self.pinned(starts[-1]), starts, [(a.shape, a.dtype) for a in arrays])
        for array, out in zip(arrays, results, strict=True):
            if array.size:
                array.get(stream=self.handle, out=out, blocking=False)
        self.wait()
        return results

    def share(self, parts: Sequence[int] | NDArray[Any]) -> tuple[DeviceArray, int]:
        """The `firsts` of cuda_kernels/common.cuh for items of so many parts, and their total."""
        firsts = np.concatenate([[0], np.cumsum(parts)]).astype(np.int32)
        return self.upload(firsts)[0], int(firsts[-1])

    def run(self, name: str, parts: Sequence[int], *arguments: Any) -> None:
        """Launch a kernel with a thread block for each part of each item."""
        if any(parts):
            firsts, total = self.share(parts)
            launch(name, total, firsts, len(parts), *arguments)

    def run_and_reduce(
        self, name: str, parts: Sequence[int], columns: int, *arguments: Any, maximum: bool = False
    ) -> DeviceArray:
        """The same for a kernel that leaves partial results. Gives (items, columns) of int64."""
        firsts, total = self.share(parts)
        partials = self.empty(total * WARPS * columns, np.int64)
        launch(name, total, firsts, len(parts), *arguments, partials)
        results = self.empty(len(parts) * columns, np.int64)
        launch(
            "reduce.reduce", results.size, firsts, WARPS, columns, int(maximum), partials, results
        )
        return results.reshape(len(parts), columns)


def _views(
    buffer: DeviceArray,
    starts: Sequence[int],
    specs: Sequence[tuple[tuple[int, ...], np.dtype[Any]]],
) -> list[DeviceArray]:
    return [
        buffer[start : start + math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
        for start, (shape, dtype) in zip(starts, specs, strict=False)
    ]
