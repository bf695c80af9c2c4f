"""Lets pickles from an earlier release load. A pickle names the module that defined its class."""

import importlib
import sys
from types import ModuleType

# A former module, and where each of its classes is now.
_MOVED = {
    "blobs": {"Info": "codecs.blob"},
    "dct_domain": {"Coefficients": "training.coefficients"},
    "methods": {"Sparse": "api.methods"},
}


class _Former(ModuleType):
    def __getattr__(self, name: str) -> object:
        home = _MOVED[self.__name__.partition(".")[2]].get(name)
        if home is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"gpucodec.{home}"), name)


def register() -> None:
    """Make the former modules importable. Nothing is loaded until a class is asked for."""
    for name in _MOVED:
        sys.modules[f"gpucodec.{name}"] = _Former(f"gpucodec.{name}")
