"""Shares a batch among threads: natively, or else as sub-batches that fit the cache."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gpucodec.backends.cpu.worker import CpuWorker
from gpucodec.backends.protocol import (
    R,
    T,
    Worker,
)
from gpucodec.backends.threads import parallel_map
from gpucodec.native import core
from gpucodec.typing import Array

_JOINED = 1 << 17  # Samples that small images may add up to in a sub-batch.


class CpuBackend:
    """See protocol.Backend."""

    name = "cpu"

    def run(
        self,
        work: Callable[[Worker, Sequence[T]], list[R]],
        items: Sequence[T],
        samples: Sequence[int],
        threads: int,
        whole: bool = False,
    ) -> list[R]:
        if len(items) == 1 or (whole and items):
            return work(CpuWorker(threads), items)
        total, starts, size = max(1, sum(samples)), [], _JOINED + 1
        for index, count in enumerate(samples):
            if size + count > min(_JOINED, total // threads):
                starts.append(index)
                size = 0
            size += count

        def run_part(part: tuple[int, int]) -> list[R]:
            share = max(1, round(threads * sum(samples[slice(*part)]) / total))
            return work(CpuWorker(share), items[slice(*part)])

        parts = parallel_map(run_part, list(pairwise([*starts, len(items)])), threads)
        return [result for part in parts for result in part]

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        return np.empty(shape, dtype)

    def for_this_thread(self) -> "CpuBackend":
        return self

    def encode_plain(
        self, encoder: core.Encoder, images: core.PlainImages, threads: int
    ) -> list[bytes | None] | None:
        return images.encode(encoder, threads)
