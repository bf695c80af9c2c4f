"""Prints each name or keyword of the stand-in that the installed CuPy does not have."""

import inspect
import operator
import re
import types

import cupy
import cupyx

from tests.emulator import arrays, stand_in


def takes(real, keyword):
    try:
        return keyword in inspect.signature(real).parameters
    except (TypeError, ValueError):
        return bool(re.search(rf"\b{keyword}\b", real.__doc__ or ""))


def keywords(function):
    """Those that a caller may give by name: not the first, and not private."""
    if not inspect.isfunction(function) and not inspect.isclass(function):
        return []
    parameters = inspect.signature(
        function.__init__ if inspect.isclass(function) else function
    ).parameters.values()
    return [
        p.name
        for p in parameters
        if p.name[0] != "_" and (p.kind == p.KEYWORD_ONLY or p.default is not p.empty)
    ]


def compare(path, fake, real):
    for name, value in vars(fake).items():
        if name.startswith("_"):
            continue
        if not hasattr(real, name):
            yield f"{path}.{name}"
            continue
        yield from (
            f"{path}.{name}({k}=)" for k in keywords(value) if not takes(getattr(real, name), k)
        )
        if isinstance(value, types.SimpleNamespace | type):
            yield from compare(f"{path}.{name}", value, getattr(real, name))


def differences():
    for name, real in (("cupy", cupy), ("cupyx", cupyx)):
        yield from compare(name, stand_in.modules()[name], real)
    yield from compare("MemoryPointer", arrays.Pointer, cupy.cuda.MemoryPointer)
    yield from compare("MemoryPool", stand_in.MemoryPool, cupy.cuda.MemoryPool)
    listed = (
        arrays.FUNCTIONS
        | arrays.WAITING_FUNCTIONS
        | {f"ndarray.{name}": allowed for name, allowed in arrays.METHODS.items()}
    )
    for name, allowed in listed.items():
        real = operator.attrgetter(name)(cupy)
        yield from (f"cupy.{name}({k}=)" for k in allowed.split() if not takes(real, k))


if __name__ == "__main__":
    for difference in differences():
        print(difference)
