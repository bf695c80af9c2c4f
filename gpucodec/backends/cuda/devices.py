"""Finds GPUs, checks each at first use, and remembers the outcome."""

import os
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from gpucodec.backends.arrays import wait_for
from gpucodec.backends.cpu import CpuBackend
from gpucodec.backends.protocol import Backend, DeviceArray
from gpucodec.errors import DeviceError


class NoGpuError(DeviceError):
    """There is nothing to use, which is no cause for a warning."""


_lock = threading.Lock()
_outcomes: dict[int, Any] = {}  # A Gpu, or why it cannot be used.
_warned: set[str] = set()
_absence: str | None = None  # Why there is no GPU at all, once that is known.


def _after_fork() -> None:
    global _lock, _absence
    _lock = threading.Lock()
    if _outcomes:
        _absence = (
            "CUDA cannot be used in a process forked after it started; use the 'spawn' start "
            "method, or device='cpu'"
        )


os.register_at_fork(after_in_child=_after_fork)


def count() -> int:
    """How many GPUs there are. Raises NoGpuError, with the cause, if there are none."""
    global _absence
    if _absence is None:
        try:
            import cupy

            if found := int(cupy.cuda.runtime.getDeviceCount()):
                return found
            _absence = "no CUDA device was found"
        except ImportError as error:
            _absence = (
                f"CuPy cannot be imported ({str(error).strip().splitlines()[0]}); run `gpucodec "
                "doctor`"
            )
        except RuntimeError as error:
            _absence = f"no CUDA device can be used ({error}); run `gpucodec doctor`"
    raise NoGpuError(_absence)


def backend(
    device: str, resident: Sequence[DeviceArray], check: Callable[[Backend], object]
) -> Backend | None:
    """The back end for "auto", "cuda" or "cuda:N". Under "auto", None stands for the CPU."""
    try:
        total = count()
        import cupy

        from gpucodec.backends.cuda.backend import CudaBackend

        named = device.partition(":")[2]
        index = (
            int(named)
            if named
            else resident[0].device.id
            if resident
            else cupy.cuda.runtime.getDevice()
        )
        if index >= total:
            raise DeviceError(f"there is no {device}: this machine has {total} GPU(s)")
        wait_for([array for array in resident if array.device.id != index])
        return CudaBackend(_checked(index, check), device == "auto")
    except DeviceError as error:
        if device != "auto":
            raise
        if not isinstance(error, NoGpuError) and str(error) not in _warned:
            _warned.add(str(error))
            warnings.warn(f"{error}; using the CPU", RuntimeWarning, stacklevel=2)
        return None


def _checked(index: int, check: Callable[[Backend], object]) -> Any:
    from gpucodec.backends.cuda.backend import CudaBackend, Gpu

    with _lock:
        if index not in _outcomes:
            try:
                gpu = Gpu(index)
                agrees = check(CudaBackend(gpu, False)) == check(CpuBackend())
                _outcomes[index] = gpu if agrees else "its results differ from the CPU's"
            except (
                Exception
            ) as error:  # CuPy has no one base for driver, compiler and loader errors.
                _outcomes[index] = f"{type(error).__name__}: {error}"
    if isinstance(_outcomes[index], str):
        raise DeviceError(f"cuda:{index} failed its self-check: {_outcomes[index]}")
    return _outcomes[index]


def describe(index: int) -> str:
    """A GPU's name, compute capability and memory."""
    import cupy

    p = cupy.cuda.runtime.getDeviceProperties(index)
    return (
        f"{p['name'].decode()}, sm_{p['major']}{p['minor']}, {p['totalGlobalMem'] / 2**30:.0f} GiB"
    )
