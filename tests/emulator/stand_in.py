"""Takes the place of `cupy` and `cupyx`: devices, streams, events, pools and raw kernels."""

import contextlib
import sys
import time
import types

import numpy as np

from tests.emulator import arrays
from tests.emulator.arrays import machine, ndarray
from tests.emulator.machine import CUDADriverError, CUDARuntimeError, OutOfMemoryError, Queue


def _stack(name):
    return vars(machine.local).setdefault(name, [])


class Device:
    """Selecting a device gives it a context, even when a `with` does so on leaving."""

    def __init__(self, device=None):
        self.id = machine.device if device is None else device

    def use(self):
        if self.id >= machine.devices:
            raise CUDARuntimeError(101)
        machine.local.device = self.id
        machine.contexts.add(self.id)
        return self

    def __enter__(self):
        previous = machine.device
        self.use()
        _stack("devices").append(previous)
        return self

    def __exit__(self, *error):
        Device(_stack("devices").pop()).use()


class Event:
    def __init__(self):
        self._queue, self._position, self._times = None, 0, []

    def record(self, stream=None):
        assert not stream or stream._device == machine.device, "the stream is of another device"
        self._queue = stream._queue if stream else machine.stream
        self._queue.queue(lambda: self._times.append(time.perf_counter()))
        self._position = self._queue.queued

    def synchronize(self):
        self._queue.wait(self._position)


class Stream:
    """Leaving a `with` goes back to the enclosing one, or the null stream: `use` is forgotten."""

    def __init__(self, non_blocking=False, _queue=None):
        assert non_blocking or _queue, "the stand-in has no streams that wait for the null stream"
        self._queue, self._device = _queue or Queue(machine), machine.device
        self.ptr = id(self._queue)

    def use(self):
        assert self._device == machine.device, "the stream is of another device"
        setattr(machine.local, f"stream{self._device}", self._queue)
        return self

    def __enter__(self):
        _stack(f"streams{self._device}").append(self.use()._queue)
        return self

    def __exit__(self, *error):
        (entered := _stack(f"streams{self._device}")).pop()
        setattr(machine.local, f"stream{self._device}", entered[-1] if entered else None)

    def record(self):
        event = Event()
        event.record(self)
        return event

    def wait_event(self, event):
        queue, position = event._queue, event._position
        self._queue.queue(lambda: queue.run(position))

    def synchronize(self):
        self._queue.wait()


class RawModule:
    def __init__(self, *, code, options):
        assert "--fmad=false" in options, "the emulator never contracts"
        self._code = code

    def get_function(self, name):
        library = machine.compile(self._code)

        def launch(grid, block, args):
            machine.launch(library, name, grid, block, [_argument(value) for value in args])

        return launch


def _argument(value):
    if isinstance(value, ndarray):
        assert arrays._unwrap(value).flags.c_contiguous, "a view loses its strides"
        return "p8", np.uint64(value.data.ptr).tobytes()
    assert not isinstance(value, np.ndarray), "a NumPy array is no kernel argument"
    scalar = np.array(value)
    return f"{'f' if scalar.dtype.kind == 'f' else 'i'}{scalar.itemsize}", scalar.tobytes()


class MemoryPool:
    def free_bytes(self):
        return sum(block.size for pool in list(machine.pools.values()) for block in list(pool))

    def free_all_blocks(self, stream=None):
        machine.release(stream._queue if stream else None)


class Foreign:
    """Another library's GPU tensor, whose values are being written on `stream`."""

    def __init__(self, array, stream, requires_grad=False):
        self._array, self._stream, self.requires_grad = array, stream, requires_grad

    def __dlpack_device__(self):
        return 2, self._array.device.id

    def __dlpack__(self, **options):
        raise AssertionError("only cupy.from_dlpack may take it")


def from_dlpack(array):
    if array.requires_grad:
        raise BufferError("Can't export tensors that require gradient, use tensor.detach()")
    Stream(_queue=machine.stream).wait_event(array._stream.record())
    return array._array


def _device_count():
    if not machine.devices:
        raise CUDARuntimeError(100)
    return machine.devices


def modules():
    space = types.SimpleNamespace
    runtime = space(
        CUDARuntimeError=CUDARuntimeError,
        getDevice=lambda: machine.device,
        getDeviceCount=_device_count,
        getDeviceProperties=lambda device: {
            "name": b"Emulator",
            "major": 8,
            "minor": 0,
            "totalGlobalMem": machine.capacity,
        },
        memGetInfo=lambda: (machine.reported_free, machine.capacity),
    )
    cuda = space(
        Device=Device,
        Event=Event,
        Stream=Stream,
        driver=space(CUDADriverError=CUDADriverError),
        get_current_stream=lambda: Stream(_queue=machine.stream),
        get_elapsed_time=lambda start_event, end_event: (
            1000 * (end_event._times[-1] - start_event._times[-1])
        ),
        memory=space(OutOfMemoryError=OutOfMemoryError),
        runtime=runtime,
    )
    cupy, cupyx = types.ModuleType("cupy"), types.ModuleType("cupyx")
    vars(cupy).update(
        arrays.functions(),
        cuda=cuda,
        RawModule=RawModule,
        from_dlpack=from_dlpack,
        __version__="14.2.0+stand.in",
    )
    cupy.get_default_memory_pool = lambda: MemoryPool()
    cupy.get_default_pinned_memory_pool = lambda: space(free_all_blocks=lambda: None)
    cupyx.empty_pinned = arrays.empty_pinned
    cupyx.errstate = lambda *, linalg: contextlib.nullcontext()
    return {"cupy": cupy, "cupyx": cupyx}


def install():
    sys.modules.update(modules())
