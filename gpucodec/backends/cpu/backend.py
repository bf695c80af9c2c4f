"""Shares a batch among threads: natively, or else with each image as a sub-batch of its own."""

from collections.abc import Callable, Sequence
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
        total = max(1, sum(samples))

        def run_one(index: int) -> R:
            share = max(1, round(threads * samples[index] / total))
            return work(CpuWorker(share), items[index : index + 1])[0]

        return parallel_map(run_one, range(len(items)), threads)

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        return np.empty(shape, dtype)

    def for_this_thread(self) -> "CpuBackend":
        return self

    def encode_plain(
        self, encoder: core.Encoder, images: core.PlainImages, threads: int
    ) -> list[bytes | None] | None:
        return images.encode(encoder, threads)
