"""Cuts a batch into sub-batches that fit the GPU's memory, and runs them on several streams.

A sub-batch leaves its lane while the host does its entropy coding, so that another's copies and
kernels run.
"""

import contextlib
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cupy
import numpy as np

from gpucodec.backends.cpu import CpuBackend
from gpucodec.backends.cuda.stream import Lane, Stream
from gpucodec.backends.cuda.worker import CudaWorker
from gpucodec.backends.protocol import DeviceArray, R, T, Worker
from gpucodec.backends.scopes import on_device, on_stream
from gpucodec.backends.threads import parallel_map
from gpucodec.errors import DeviceError
from gpucodec.native import core

_LANES = 3
_BYTES_PER_SAMPLE = 32  # The most that a codec holds at once, with pooled blocks' slack.
_SAMPLES_PER_IMAGE = 1 << 14  # What even the smallest image takes, as bands are whole blocks.
_MOST_SAMPLES = 1 << 25  # Larger sub-batches gain nothing, and leave less to overlap.
_ALLOCATION_FAILED = 2  # CUDA's status for it.


class Gpu:
    """What is kept for one device: its lanes, and its budget in bytes."""

    def __init__(self, index: int) -> None:
        self.index = index
        self._lock = threading.Lock()
        with on_device(index):
            free, _ = cupy.cuda.runtime.memGetInfo()
            self._lanes = [Lane() for _ in range(_LANES)]
        megabytes = os.environ.get("GPUCODEC_CUDA_MEMORY", "")
        if megabytes and not megabytes.isdecimal():
            raise DeviceError(
                f"GPUCODEC_CUDA_MEMORY must be a number of megabytes, not {megabytes!r}"
            )
        self.budget = int(megabytes) << 20 if megabytes else free // 2

    @contextlib.contextmanager
    def stream(self) -> Iterator[Stream]:
        """On the lane that has the fewest users. It is current, as is the device."""
        with self._lock:
            lane = min(self._lanes, key=lambda lane: lane.users)
            lane.users += 1
        try:
            with on_device(self.index), on_stream(lane.handle):
                yield Stream(lane)
        finally:
            with self._lock:
                lane.users -= 1

    def subbatches(self, samples: Sequence[int]) -> list[range]:
        limit = min(self.budget // (_LANES * _BYTES_PER_SAMPLE), _MOST_SAMPLES)
        subbatches, start, total = [], 0, 0
        for i, count in enumerate(samples):
            if i > start and total + count + _SAMPLES_PER_IMAGE > limit:
                subbatches.append(range(start, i))
                start, total = i, 0
            total += count + _SAMPLES_PER_IMAGE
        return [*subbatches, range(start, len(samples))] if samples else []


class CudaBackend:
    """See protocol.Backend.

    If `automatic`, results go to the host, and the CPU is the last resort. Work is ordered
    after that of the `caller` stream, which by default is the current one.
    """

    def __init__(self, gpu: Gpu, automatic: bool, caller: Any = None) -> None:
        self._gpu, self._automatic, self._caller = gpu, automatic, caller
        self.name = f"cuda:{gpu.index}"

    def run(
        self,
        work: Callable[[Worker, Sequence[T]], list[R]],
        items: Sequence[T],
        samples: Sequence[int],
        threads: int,
        whole: bool = False,
    ) -> list[R]:
        with on_device(self._gpu.index):
            caller = self._caller or cupy.cuda.get_current_stream()
            ready = caller.record()

        def run_subbatch(subbatch: range) -> list[R]:
            part = items[subbatch.start : subbatch.stop]
            if (results := self._attempt(work, part, caller, ready, threads)) is not None:
                return results
            if len(subbatch) > 1:
                half = len(subbatch) // 2
                return run_subbatch(subbatch[:half]) + run_subbatch(subbatch[half:])
            if not self._automatic:
                raise DeviceError(
                    f"{self.name} is out of memory for an image of {samples[subbatch.start]:,} "
                    "samples; use device='auto' or 'cpu'"
                )
            ready.synchronize()
            return CpuBackend().run(work, part, samples[subbatch.start : subbatch.stop], threads)

        return [
            result
            for results in parallel_map(
                run_subbatch, self._gpu.subbatches(samples), min(threads, 2 * _LANES)
            )
            for result in results
        ]

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> DeviceArray:
        if self._automatic:
            return np.empty(shape, dtype)
        with on_device(self._gpu.index), on_stream(self._caller or cupy.cuda.get_current_stream()):
            try:
                return cupy.empty(shape, dtype)
            except cupy.cuda.memory.OutOfMemoryError as error:
                raise DeviceError(
                    f"{self.name} is out of memory for a result of {shape}"
                ) from error

    def for_this_thread(self) -> "CudaBackend":
        with on_device(self._gpu.index):
            return CudaBackend(self._gpu, self._automatic, cupy.cuda.get_current_stream())

    def encode_plain(
        self, encoder: core.Encoder, images: core.PlainImages, threads: int
    ) -> list[bytes | None] | None:
        return None

    def _attempt(
        self,
        work: Callable[[Worker, Sequence[T]], list[R]],
        items: Sequence[T],
        caller: Any,
        ready: Any,
        threads: int,
    ) -> list[R] | None:
        """None if memory ran out."""
        results = None
        try:
            with self._gpu.stream() as stream:
                stream.handle.wait_event(ready)
                try:
                    results = work(
                        CudaWorker(
                            stream, self._gpu.index, threads, None if self._automatic else caller
                        ),
                        items,
                    )
                except cupy.cuda.memory.OutOfMemoryError:
                    pass
                except cupy.cuda.runtime.CUDARuntimeError as error:
                    if error.status != _ALLOCATION_FAILED:
                        raise
                finally:
                    stream.end()
                pool = cupy.get_default_memory_pool()
                if results is None or pool.free_bytes() > self._gpu.budget:
                    pool.free_all_blocks(stream=stream.handle)
                    cupy.get_default_pinned_memory_pool().free_all_blocks()
        except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
            raise DeviceError(f"{self.name} failed: {error}") from error
        return results
