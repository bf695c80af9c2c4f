"""A stopwatch for each kind of device, and a way to put arrays on one."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from gpucodec.typing import Array


def seconds(device: str, work: Callable[[], Any]) -> float:
    """How long `work` takes. On a GPU, CUDA events also count what it leaves queued."""
    if device == "cpu":
        started = time.perf_counter()
        work()
        return time.perf_counter() - started
    import cupy

    start, end = cupy.cuda.Event(), cupy.cuda.Event()
    start.record()
    start.synchronize()
    work()
    end.record()
    end.synchronize()
    return float(cupy.cuda.get_elapsed_time(start, end)) / 1000


@contextmanager
def using(device: str) -> Iterator[Callable[[Array], Array]]:
    """Makes "cpu" or "cuda:N" current, and gives a function that copies a host array to it."""
    if device == "cpu":
        yield lambda array: array
        return
    import cupy

    with cupy.cuda.Device(int(device.partition(":")[2])):
        yield cupy.asarray
