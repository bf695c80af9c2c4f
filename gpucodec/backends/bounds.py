"""The arithmetic of cuda_kernels/shared/bounds.hpp, run where its contiguous arrays live."""

import math
import struct
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends.arrays import namespace, on_gpu
from gpucodec.native import core
from gpucodec.typing import Array

TYPES = {
    np.dtype(name): i
    for i, name in enumerate(("u1", "u2", "i2", "f4", "i1", "u4", "i4", "u8", "f8"))
}
TYPES[np.dtype("i8")] = TYPES[np.dtype("u8")]
MOST_INDEX = 32767


class Lattice(NamedTuple):
    """An ErrorLattice. The last two are for `round_samples` alone."""

    centre: float
    step: float
    low: float
    high: float
    origin: int = 0
    bound: float = math.inf
    reserved: tuple[float, float] = (math.nan, math.nan)


def _run(name: str, lattice: Lattice, samples: Array, *others: Array | None) -> None:
    centre, step, low, high, origin, bound, reserved = lattice
    fields = (centre, step, 1 / step, low, high, bound, *reserved, origin % (1 << 64))
    record = np.frombuffer(
        struct.pack("8dQ2q", *fields, samples.size, TYPES[samples.dtype]), np.uint8
    )
    if on_gpu(samples):
        from gpucodec.backends.cuda.kernels import THREADS, launch

        described = namespace(samples).asarray(record)
        launch(f"bounds.{name}", -(-samples.size // THREADS), described, samples, *others)
    else:
        getattr(core, name)(record, samples, *others)


def scale_samples(lattice: Lattice, samples: Array) -> Array:
    """As float32 steps from the centre."""
    _run(
        "scale_samples",
        lattice,
        samples,
        out := namespace(samples).empty(samples.shape, np.float32),
    )
    return out


def round_samples(lattice: Lattice, samples: Array, bases: Array | None) -> tuple[Array, Array]:
    """The int16 steps from each base to its sample; and 1 where that fails the bound, as uint8."""
    indices, failed = (namespace(samples).empty(samples.shape, own) for own in (np.int16, np.uint8))
    _run("round_samples", lattice, samples, bases, indices, failed)
    return indices, failed


def restore_samples(
    lattice: Lattice, indices: Array, bases: Array | None, dtype: np.dtype[Any]
) -> Array:
    """The samples that `round_samples` checked."""
    _run(
        "restore_samples",
        lattice,
        out := namespace(indices).empty(indices.shape, dtype),
        bases,
        indices,
    )
    return out
