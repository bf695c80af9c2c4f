"""Many arrays in one buffer. A view of one is made only if it is asked for."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda import records
from gpucodec.backends.protocol import DeviceArray

Spec = tuple[tuple[int, ...], np.dtype[Any]]  # A shape and a type.
_ALIGNMENT = 16
_TYPE_NUMBERS = {dtype: number for number, dtype in enumerate(records.SAMPLE_TYPES)}


def offsets(sizes: Any) -> NDArray[np.int64]:
    """Where each of these byte counts starts in one buffer, and where the last ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(-(-np.asarray(sizes, np.int64) // _ALIGNMENT) * _ALIGNMENT, out=starts[1:])
    if len(sizes):
        starts[-1] = starts[-2] + sizes[-1]
    return starts


def address(array: DeviceArray) -> int:
    """Of a device array's first element."""
    return int(array.data.ptr)


def specs_of(arrays: Sequence[DeviceArray]) -> list[Spec]:
    """Their shapes and types."""
    return arrays.specs if isinstance(arrays, Packed) else [(a.shape, a.dtype) for a in arrays]


def starts_of(specs: Sequence[Spec]) -> NDArray[np.int64]:
    """Arrays that are all alike leave no gaps, and so are one array too."""
    if len(set(specs)) == 1:
        return np.arange(len(specs) + 1) * (math.prod(specs[0][0]) * specs[0][1].itemsize)
    return offsets([math.prod(shape) * dtype.itemsize for shape, dtype in specs])


class Packed(Sequence[DeviceArray]):
    """The buffer is of bytes, on the device or on the host."""

    def __init__(self, buffer: DeviceArray, specs: list[Spec], starts: NDArray[np.int64]) -> None:
        self.buffer, self.specs, self.starts = buffer, specs, starts

    def __len__(self) -> int:
        return len(self.specs)

    def __getitem__(self, index: Any) -> DeviceArray:
        shape, dtype = self.specs[index]
        start = int(self.starts[:-1][index])
        return (
            self.buffer[start : start + math.prod(shape) * dtype.itemsize]
            .view(dtype)
            .reshape(shape)
        )

    def __iter__(self) -> Iterator[DeviceArray]:
        whole = self.stacked() if self.specs and self.specs[0][0] else None
        return map((self if whole is None else whole).__getitem__, range(len(self)))

    def stacked(self) -> DeviceArray | None:
        """As one array, if they are all alike."""
        if len(set(self.specs)) != 1:
            return None
        shape, dtype = self.specs[0]
        return self.buffer[: int(self.starts[-1])].view(dtype).reshape(len(self), *shape)

    def moved(self, buffer: DeviceArray) -> "Packed":
        """The same arrays in a copy of the buffer."""
        return Packed(buffer, self.specs, self.starts)


def addresses(arrays: Sequence[DeviceArray]) -> NDArray[np.int64]:
    """Of their first elements."""
    if isinstance(arrays, Packed):
        return address(arrays.buffer) + arrays.starts[:-1]
    return np.array([array.data.ptr for array in arrays], np.int64)


def pictures_of(images: Sequence[DeviceArray]) -> NDArray[np.void]:
    """The PICTURE of each contiguous (H, W, C) or (H, W) array."""
    fields = [(0, *(*shape, 1)[:3], _TYPE_NUMBERS[dtype]) for shape, dtype in specs_of(images)]
    pictures = np.array(fields, records.PICTURE)
    pictures["data"] = addresses(images)
    return pictures
