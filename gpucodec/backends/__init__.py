"""Chooses the back end. Nothing outside this package knows which one is at work."""

import re
import threading
from collections.abc import Callable, Sequence

from gpucodec.backends.arrays import on_gpu, wait_for
from gpucodec.backends.cpu import CpuBackend
from gpucodec.backends.protocol import Backend
from gpucodec.backends.scopes import in_loader_worker
from gpucodec.errors import OptionError
from gpucodec.typing import Array

# A GPU takes about as long to start as the CPU takes over this many samples.
_START_UP_SAMPLES = 1 << 28
_LEAST_CALL_SAMPLES = 1 << 22  # Below this, launches and waits cost more than they save.

_CPU = CpuBackend()
_samples_seen = 0
_latest = threading.local()


def last_used() -> str:
    """The name of the device that served this thread's last call."""
    return getattr(_latest, "name", _CPU.name)


def check_name(device: str) -> str:
    """Return `device`, if it is the name of one."""
    if device not in ("auto", "cpu") and not (
        isinstance(device, str) and re.fullmatch(r"cuda(:[0-9]{1,4})?", device)
    ):
        raise OptionError(f'device must be "auto", "cpu", "cuda" or "cuda:N", not {device!r}')
    return device


def select(
    device: str, samples: int, inputs: Sequence[Array], check: Callable[[Backend], object]
) -> Backend:
    """The back end for a call on this many samples.

    `check` is a small fixed round trip. A GPU is used only if it once gave the CPU's result for it.
    """
    global _samples_seen
    resident = [array for array in inputs if on_gpu(array)]
    wanted = check_name(device) != "cpu"
    if device == "auto" and not resident:
        _samples_seen += samples * (samples >= _LEAST_CALL_SAMPLES)
        wanted = samples >= _LEAST_CALL_SAMPLES and _samples_seen >= _START_UP_SAMPLES
        wanted = wanted and not in_loader_worker()
    if wanted:
        from gpucodec.backends.cuda import devices

        if backend := devices.backend(device, resident, check):
            _latest.name = backend.name
            return backend
    if resident:
        wait_for(resident)
    _latest.name = _CPU.name
    return _CPU
