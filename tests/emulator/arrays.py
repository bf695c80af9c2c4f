"""The stand-in's device array, and its array functions. Only what is listed here exists."""

import operator
import types

import numpy as np

from tests.emulator.machine import Allocation, Machine

machine = Machine()

# Name: the keywords allowed. test_stand_in.py checks both against the real CuPy.
FUNCTIONS = {
    **dict.fromkeys(
        [
            "abs",
            "arctan2",
            "ceil",
            "cos",
            "exp",
            "expm1",
            "floor",
            "fmax",
            "fmin",
            "hypot",
            "isfinite",
            "log",
            "log1p",
            "matmul",
            "maximum",
            "minimum",
            "rint",
            "sign",
            "sin",
            "sqrt",
            "cbrt",
            "where",
            "searchsorted",
        ],
        "",
    ),
    **dict.fromkeys(
        ("concatenate", "stack", "sort", "argsort", "take_along_axis", "count_nonzero"),
        "axis",
    ),
    "cumsum": "axis dtype",
    "pad": "mode",
}
# The size of their result depends on the data, or they check a status, so they wait.
WAITING_FUNCTIONS = {
    "unique": "return_counts",
    "bincount": "minlength weights",
    "flatnonzero": "",
    "linalg.eigh": "",
}
METHODS = {
    **dict.fromkeys(("sum", "mean", "max", "min", "any", "all"), "axis keepdims dtype"),
    **dict.fromkeys(("argmin", "take", "repeat"), "axis"),
    "astype": "order copy",
    "clip": "",
    "copy": "",
    "conj": "",
}
for _name in ("max", "min", "any", "all"):
    METHODS[_name] = "axis keepdims"


def _map(function, value):
    if isinstance(value, list | tuple):
        return type(value)(_map(function, item) for item in value)
    return function(value)


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, ndarray):
        assert value._memory.device == machine.device, "the array is on another device"
        return value._view
    return value


def _stand_in_for(value):
    return np.zeros(value.shape, value.dtype) if isinstance(value, np.ndarray) else value


def empty(shape, dtype=float):
    like = np.broadcast_to(np.zeros((), dtype), shape)
    memory = Allocation(machine, like.size * like.itemsize)
    return ndarray(memory, memory.bytes.view(like.dtype).reshape(like.shape))


def zeros(shape, dtype=float):
    array = empty(shape, dtype)
    array[...] = 0
    return array


def apply(function, *arguments, waits=False, **keywords):
    """Queue a NumPy function. The shapes of its results come from running it on zeros."""
    arguments = _map(_unwrap, arguments)
    keywords = {key: _unwrap(value) for key, value in keywords.items()}
    if waits:
        machine.stream.wait()
    with np.errstate(all="ignore"):
        models = function(*(arguments if waits else _map(_stand_in_for, arguments)), **keywords)
    several = isinstance(models, tuple)
    results = [empty(np.shape(m), np.asarray(m).dtype) for m in (models if several else [models])]
    views = [result._view for result in results]

    def run():
        with np.errstate(all="ignore"):
            values = function(*arguments, **keywords)
        for view, value in zip(views, values if several else [values], strict=True):
            view[...] = value

    machine.counts["launches"] += 1
    machine.stream.queue(run)
    return tuple(results) if several else results[0]


def _listed(function, allowed, waits=False):
    def call(*arguments, **keywords):
        assert set(keywords) <= set(allowed.split()), (
            f"{function} is not known to take {set(keywords)}"
        )
        return apply(function, *arguments, waits=waits, **keywords)

    return call


def _is_basic(key):
    parts = key if isinstance(key, tuple) else (key,)
    return all(
        part is None or part is ... or isinstance(part, int | np.integer | slice) for part in parts
    )


class Pointer:
    def __init__(self, view):
        self._view, self.ptr = view, view.ctypes.data

    def copy_from_device_async(self, src, size, stream=None):
        assert size == self._view.nbytes == src._view.nbytes
        assert self._view.flags.c_contiguous
        assert src._view.flags.c_contiguous
        machine.counts["copies"] += 1
        (stream._queue if stream else machine.stream).queue(
            lambda: np.copyto(self._view, src._view)
        )


class ndarray:
    __array_ufunc__ = None

    def __init__(self, memory, view):
        self._memory, self._view = memory, view

    def __getattr__(self, name):
        if name in ("shape", "dtype", "ndim", "size", "nbytes", "itemsize", "strides", "flags"):
            return getattr(self._view, name)
        if name in METHODS:
            return lambda *a, **k: _listed(getattr(np.ndarray, name), METHODS[name])(self, *a, **k)
        if name in ("view", "transpose", "swapaxes"):
            return lambda *arguments: ndarray(self._memory, getattr(self._view, name)(*arguments))
        if name in ("T", "real"):
            return ndarray(self._memory, getattr(self._view, name))
        raise AttributeError(f"the stand-in's array has no {name!r}")

    @property
    def data(self):
        return Pointer(self._view)

    @property
    def device(self):
        from tests.emulator.stand_in import Device

        return Device(self._memory.device)

    def reshape(self, *shape):
        view = self._view.reshape(*shape)
        if view.size == 0 or np.may_share_memory(view, self._view):
            return ndarray(self._memory, view)
        return self.copy().reshape(*shape)

    def ravel(self):
        return ascontiguousarray(self).reshape(-1)

    def __len__(self):
        return len(self._view)

    def __getitem__(self, key):
        if _is_basic(key):
            parts = key if isinstance(key, tuple) else (key,)
            return ndarray(self._memory, self._view[parts if ... in parts else (*parts, ...)])
        return apply(operator.getitem, self, key, waits=getattr(key, "dtype", None) == np.bool_)

    def __setitem__(self, key, value):
        view, key, value = _map(_unwrap, (self, key, value))
        machine.counts["launches"] += 1
        machine.stream.queue(lambda: view.__setitem__(key, value))

    def get(self, stream=None, out=None, blocking=True):
        queue, view = stream._queue if stream else machine.stream, _unwrap(self)
        if out is None:
            out = np.empty(self.shape, self.dtype)
        else:
            assert (out.shape, out.dtype, out.flags.c_contiguous) == (self.shape, self.dtype, True)
            assert view.flags.c_contiguous
        machine.counts.update({"bytes down": out.nbytes, "copies": 1})
        target = out if blocking else _unowned(out)
        queue.queue(lambda: np.copyto(target, view))
        if blocking:
            queue.wait()
        return out

    def set(self, arr, stream=None):
        view = _unwrap(self)
        assert (arr.shape, arr.dtype, view.flags.c_contiguous) == (self.shape, self.dtype, True)
        machine.counts.update({"bytes up": arr.nbytes, "copies": 1})
        source = _unowned(arr)
        (stream._queue if stream else machine.stream).queue(lambda: np.copyto(view, source))

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())

    def __bool__(self):
        return bool(self.get())

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")


def _install_operators():
    for name in [
        "add",
        "sub",
        "mul",
        "truediv",
        "floordiv",
        "mod",
        "pow",
        "matmul",
        "and",
        "or",
        "xor",
        "lshift",
        "rshift",
    ]:
        function = getattr(operator, f"__{name}__")
        setattr(ndarray, f"__{name}__", lambda a, b, f=function: apply(f, a, b))
        setattr(ndarray, f"__r{name}__", lambda a, b, f=function: apply(f, b, a))
        setattr(
            ndarray,
            f"__i{name}__",
            lambda a, b, f=function: (a.__setitem__(..., apply(f, a, b)), a)[1],
        )
    for name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"]:
        function = getattr(operator, f"__{name}__")
        setattr(ndarray, f"__{name}__", lambda *a, f=function: apply(f, *a))


_install_operators()


class _Pinned:
    """Pinned memory is spoilt as soon as its owner lets go, as its reuse would spoil it."""

    def __init__(self, size):
        self.memory = np.full(size, 0xAB, np.uint8)
        self.__array_interface__ = self.memory.__array_interface__

    def __del__(self):
        self.memory.fill(0xAB)


def empty_pinned(shape, dtype=float):
    like = np.broadcast_to(np.zeros((), dtype), shape)
    return np.asarray(_Pinned(like.size * like.itemsize)).view(dtype).reshape(like.shape)


def _unowned(array):
    """The same pinned bytes, without keeping their owner alive."""
    owner = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    assert isinstance(owner, _Pinned), "a copy that does not wait needs pinned memory"
    return np.ndarray(
        array.shape, array.dtype, owner.memory, array.ctypes.data - owner.memory.ctypes.data
    )


def asarray(a):
    if isinstance(a, ndarray):
        _unwrap(a)  # CuPy would copy it from another device, with no regard to that one's streams.
        return a
    host = np.asarray(a)
    array = empty(host.shape, host.dtype)
    machine.counts.update({"bytes up": host.nbytes, "copies": 1})
    machine.stream.queue(lambda view=array._view: np.copyto(view, host))
    return array


def ascontiguousarray(a):
    return a if _unwrap(a).flags.c_contiguous else a.copy()


def functions():
    """The array functions of the `cupy` module."""
    made = {f.__name__: f for f in (empty, zeros, asarray, ascontiguousarray, ndarray)}
    made["linalg"] = types.SimpleNamespace()
    for name, allowed in (FUNCTIONS | WAITING_FUNCTIONS).items():
        function = _listed(operator.attrgetter(name)(np), allowed, name in WAITING_FUNCTIONS)
        (vars(made["linalg"]) if "." in name else made)[name.rpartition(".")[2]] = function
    return made
