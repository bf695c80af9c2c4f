"""A general wavelet transform by lifting, run where its argument lives."""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import namespace, on_gpu
from gpucodec.native import core
from gpucodec.typing import Array


def lift(x: Array, scheme: NDArray[Any], levels: int, inverse: bool) -> Array:
    """Transform the last two axes of a float array.

    `scheme` is Scheme in native/classical/dwt.hpp.
    """
    xp = namespace(x)
    planes = xp.ascontiguousarray(x).reshape(-1, *x.shape[-2:])
    levels = min(levels, (max(x.shape[-2:]) - 1).bit_length())
    if levels == 0:
        return x.copy()
    if on_gpu(x):
        from gpucodec.backends.cuda import dwt

        return cast(
            Array, dwt.lift(planes, scheme.astype(x.dtype), levels, inverse).reshape(x.shape)
        )
    out = np.empty_like(planes)
    core.dwt(planes, scheme.astype(x.dtype), levels, inverse, out)
    return out.reshape(x.shape)
