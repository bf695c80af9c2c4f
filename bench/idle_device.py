"""Takes CuPy's place with a device that takes no time. Downloads are played from a tape.

Its arrays are thin Python wrappers, whose own time counts against the host, as CuPy's would.
"""

import sys
import time
from collections import deque
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from gpucodec.typing import Array


class Player:
    """`seconds` is the time spent on downloads, which a real device would do by itself."""

    def load(self, tape: Sequence[Array]) -> None:
        self.tape, self.seconds = deque(tape), 0.0

    def play(self, out: Array) -> Array:
        started = time.perf_counter()
        out[...] = self.tape.popleft()
        self.seconds += time.perf_counter() - started
        return out


_PLAYER = Player()


def _nothing(*arguments: Any, **keywords: Any) -> None:
    pass


class _Handle:
    """A device, a stream, an event, a pointer or a pool."""

    id = ptr = 0
    use = synchronize = wait_event = copy_from_device_async = staticmethod(_nothing)

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        pass

    def __enter__(self) -> None:
        pass

    def __exit__(self, *error: object) -> None:
        pass

    def record(self) -> "_Handle":
        return self

    def free_bytes(self) -> int:
        return 0

    def get_function(self, name: str) -> Any:
        return _nothing


class _Array:
    __slots__ = ("_view",)
    data = device = _Handle()
    set = __setitem__ = staticmethod(_nothing)

    def __init__(self, view: Any) -> None:
        self._view = view

    def __getattr__(self, name: str) -> Any:
        return getattr(self._view, name)

    def __len__(self) -> int:
        return len(self._view)

    def __getitem__(self, key: Any) -> "_Array":
        return _Array(self._view[key])

    def take(self, indices: "_Array", axis: int) -> "_Array":
        return _Array(np.empty(indices.shape + self.shape[1:], self.dtype))

    def view(self, dtype: Any) -> "_Array":
        return _Array(self._view.view(dtype))

    def reshape(self, *shape: Any) -> "_Array":
        return _Array(self._view.reshape(*shape))

    def get(self, stream: Any = None, out: Any = None, blocking: bool = True) -> Array:
        return _PLAYER.play(np.empty_like(self._view) if out is None else out)


def install() -> Player:
    runtime = SimpleNamespace(
        CUDARuntimeError=OSError,
        getDevice=lambda: 0,
        getDeviceCount=lambda: 1,
        memGetInfo=lambda: (8 << 30, 8 << 30),
    )
    cupy = SimpleNamespace(
        cuda=SimpleNamespace(
            Device=_Handle,
            Stream=_Handle,
            get_current_stream=_Handle,
            runtime=runtime,
            driver=SimpleNamespace(CUDADriverError=OSError),
            memory=SimpleNamespace(OutOfMemoryError=MemoryError),
        ),
        ndarray=_Array,
        asarray=_Array,
        empty=lambda shape, dtype: _Array(np.empty(shape, dtype)),
        RawModule=_Handle,
        get_default_memory_pool=_Handle,
    )
    modules: dict[str, Any] = {"cupy": cupy, "cupyx": SimpleNamespace(empty_pinned=np.empty)}
    sys.modules.update(modules)
    return _PLAYER
