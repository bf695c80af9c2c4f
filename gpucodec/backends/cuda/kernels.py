"""Compiles kernels on first use, and launches them."""

import threading
from typing import Any

import cupy
import numpy as np

from gpucodec.backends.cuda import sources

THREADS, WARPS = 256, 8  # In a thread block.

_NULL = np.uint64(0)
_lock = threading.Lock()
_modules: dict[tuple[int, str], Any] = {}
_functions: dict[tuple[int, str], Any] = {}


def launch(name: str, blocks: int, *arguments: Any) -> None:
    """Queue the kernel "file.function" on the current stream.

    An argument is a contiguous array, a 32-bit int, or None for a null pointer.
    """
    if blocks == 0:
        return
    device = cupy.cuda.runtime.getDevice()
    with _lock:
        if (device, name) not in _functions:
            file, function = name.split(".")
            if (device, file) not in _modules:
                _modules[device, file] = cupy.RawModule(
                    code=sources.source(file), options=sources.OPTIONS
                )
            _functions[device, name] = _modules[device, file].get_function(function)
    typed = [_NULL if a is None else np.int32(a) if type(a) is int else a for a in arguments]
    _functions[device, name]((blocks,), (THREADS,), tuple(typed))
