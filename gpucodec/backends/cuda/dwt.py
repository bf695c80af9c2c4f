"""The general wavelet transform on the caller's own stream."""

from typing import Any

import cupy
from numpy.typing import NDArray

from gpucodec.backends.cuda.kernels import launch
from gpucodec.backends.protocol import DeviceArray
from gpucodec.backends.scopes import on_device


def lift(planes: DeviceArray, scheme: NDArray[Any], levels: int, inverse: bool) -> DeviceArray:
    """Transform contiguous (N, H, W) planes. Nothing is waited for."""
    count, height, width = planes.shape
    with on_device(planes.device.id):
        out, constants = cupy.empty(planes.shape, planes.dtype), cupy.asarray(scheme)
        samples, coefficients = (out, planes) if inverse else (planes, out)
        between = [
            cupy.empty((count, -(-height >> n), -(-width >> n)), planes.dtype)
            for n in range(1, levels)
        ]
        chain = [samples, *between, coefficients]
        for level in reversed(range(levels)) if inverse else range(levels):
            fine, low = chain[level], chain[level + 1]
            tiles = count * -(-fine.shape[1] // 32) * -(-fine.shape[2] // 64)
            name = f"dwt.{'idwt' if inverse else 'dwt'}_{planes.dtype}"
            launch(
                name,
                tiles,
                fine,
                *fine.shape[1:],
                low,
                *low.shape[1:],
                coefficients,
                height,
                width,
                constants,
            )
    return out
