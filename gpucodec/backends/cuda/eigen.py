"""Symmetric eigenproblems on the caller's own stream."""

import cupy
import cupyx

from gpucodec.backends.cuda.kernels import launch
from gpucodec.backends.protocol import DeviceArray

_MOST_SIDE = 256  # As in jacobi.cu. Beyond it, a wait is nothing beside the work.


def eigh(matrices: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
    """See arrays.eigh. Small real matrices take one launch, and no wait."""
    side, dtype = matrices.shape[-1], matrices.dtype
    if side > _MOST_SIDE or dtype.kind != "f":
        with cupyx.errstate(linalg="raise"):  # CuPy says nothing of a failure unless it is asked.
            values, vectors = cupy.linalg.eigh(matrices)
        return values[..., ::-1], vectors[..., ::-1]
    # At this scale, no product of two entries overflows.
    scale = cupy.maximum(abs(matrices).max(axis=(-2, -1), keepdims=True), 1e-25) * 1e-9
    scratch, vectors = (cupy.empty(matrices.shape, dtype) for _ in range(2))
    values, scaled = (
        cupy.empty(matrices.shape[:-1], dtype),
        cupy.ascontiguousarray(matrices / scale),
    )
    launch(f"jacobi.jacobi_{dtype}", values.size // side, scaled, scratch, side, values, vectors)
    return values * scale[..., 0], vectors
