"""The types that the public functions take and give."""

import os
from typing import Any, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt


class SupportsDLPack(Protocol):
    """Such as a tensor of PyTorch, JAX or CuPy."""

    def __dlpack_device__(self) -> tuple[int, int]: ...


class SupportsArrayInterface(Protocol):
    """Such as an image of Pillow."""

    @property
    def __array_interface__(self) -> dict[str, Any]: ...


# Of NumPy or of CuPy, which has NumPy's interface and no types of its own.
Array: TypeAlias = npt.NDArray[Any]
ArrayLike: TypeAlias = npt.ArrayLike | SupportsDLPack | SupportsArrayInterface
Buffer: TypeAlias = bytes | bytearray | memoryview | npt.NDArray[np.uint8]
PathLike: TypeAlias = str | os.PathLike[str]
