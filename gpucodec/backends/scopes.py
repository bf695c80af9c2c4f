"""CuPy's current device and stream, which belong to each thread."""

import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from gpucodec.errors import DeviceError

P = ParamSpec("P")
R = TypeVar("R")

THREAD_PREFIX = "gpucodec"  # Of the names of our own threads.
DLPACK_GPU = (2, 13)  # CUDA memory, and CUDA managed memory.


@contextmanager
def on_device(index: int) -> Iterator[None]:
    """Make a GPU current. Our own threads stay on it: going back would start a context on GPU 0."""
    cuda = sys.modules["cupy"].cuda
    if (previous := cuda.runtime.getDevice()) != index:
        cuda.Device(index).use()
    try:
        yield
    finally:
        if previous != index and not threading.current_thread().name.startswith(THREAD_PREFIX):
            cuda.Device(previous).use()


@contextmanager
def on_stream(stream: Any) -> Iterator[None]:
    """Make a stream current. CuPy's own `with` would forget one that was chosen by `use`."""
    previous = sys.modules["cupy"].cuda.get_current_stream()
    stream.use()
    try:
        yield
    finally:
        previous.use()


@contextmanager
def on_a_new_stream(index: int) -> Iterator[None]:
    """Make a GPU current, with a stream that waits for no other."""
    with on_device(index), on_stream(require_cupy().cuda.Stream(non_blocking=True)):
        yield


def inherit_device() -> Callable[[], object]:
    """A call that gives a new thread this one's current GPU."""
    with suppress(AttributeError, KeyError, RuntimeError):  # There is no CuPy, or no driver.
        if index := (cuda := sys.modules["cupy"].cuda).runtime.getDevice():
            return lambda: cuda.Device(index).use()
    return lambda: None


def _gpu_of(value: Any) -> int | None:
    while isinstance(value, list | tuple) and value:
        value = value[0]
    if type(value) is getattr(sys.modules.get("cupy"), "ndarray", None):
        return int(value.device.id)
    kind, index = value.__dlpack_device__() if hasattr(value, "__dlpack_device__") else (0, 0)
    return int(index) if kind in DLPACK_GPU else None


def where_it_lives(function: Callable[P, R]) -> Callable[P, R]:
    """Run an array function on the GPU of its first array, or batch, that is on one."""

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        for value in (*arguments, *keywords.values()):
            if type(value) is not np.ndarray and (index := _gpu_of(value)) is not None:
                require_cupy()
                with on_device(index):
                    return function(*arguments, **keywords)
        return function(*arguments, **keywords)

    return call


def require_cupy() -> Any:
    """The module, for an array that is on a GPU."""
    try:
        return importlib.import_module("cupy")
    except ImportError as error:
        raise DeviceError(
            "the array is on a GPU, which needs CuPy; run `gpucodec doctor`"
        ) from error


def in_loader_worker() -> bool:
    """Whether this process is a worker of a PyTorch DataLoader."""
    return bool(getattr(sys.modules.get("torch.utils.data"), "get_worker_info", bool)())
