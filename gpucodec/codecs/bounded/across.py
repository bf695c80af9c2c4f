"""Prediction across the slices of a volume, as array code that every device runs alike."""

from typing import Any

import numpy as np

from gpucodec.backends.arrays import namespace, on_gpu
from gpucodec.typing import Array

LEVELS = 4
_CACHED = 1 << 16  # Samples that the host takes at once.
_WEIGHTS = (-1.586134342, -0.052980118, 0.882911076, 0.443506852)  # Of the CDF 9/7.
_GAINS = (1.139764, 0.887277)  # That make an error count alike in a low and in a high slice.


def differences(indices: Array) -> Array:
    """Each slice less the one before, wrapping round."""
    out = indices.copy()
    out[1:] -= indices[:-1]
    return out


def sums(steps: Array) -> Array:
    """The inverse of `differences`."""
    return namespace(steps).cumsum(steps, axis=0, dtype=np.int16)


def _lift(x: Any, k: int, sign: int) -> None:
    """Step k changes the odd slices if it is even. The ends are mirrored."""
    changed, other = x[1 - k % 2 :: 2], x[k % 2 :: 2]
    first, weight = k % 2, sign * _WEIGHTS[k]
    end = min(len(changed), len(other) - 1 + first)
    if end > first:
        changed[first:end] += weight * (other[: end - first] + other[1 : end - first + 1])
    if first:
        changed[0] += weight * (other[0] + other[0])
    if end < len(changed):
        changed[-1] += weight * (other[-1] + other[-1])


def transform(slices: Array, inverse: bool) -> Array:
    """The wavelet along the first axis, with low and high slices left in turn."""
    if on_gpu(slices):
        return _transform(slices, inverse)
    lines, out = slices.reshape(len(slices), -1), np.empty(slices.shape, np.float32)
    for left in range(0, lines.shape[1], count := max(_CACHED // len(slices), 256)):
        some = slice(left, left + count)
        out.reshape(lines.shape)[:, some] = _transform(lines[:, some], inverse)
    return out


def _transform(slices: Array, inverse: bool) -> Array:
    """It works in float64, where no device flushes small values."""
    x = slices.astype(np.float64)
    levels = [x[:: 1 << level] for level in range(LEVELS) if len(x) > 1 << level]
    for own in reversed(levels) if inverse else levels:
        for parity, gain in enumerate(_GAINS) if inverse else ():
            own[parity::2] /= gain
        for k in reversed(range(4)) if inverse else range(4):
            _lift(own, k, -1 if inverse else 1)
        for parity, gain in () if inverse else enumerate(_GAINS):
            own[parity::2] *= gain
    x += 1  # Nor is any left for the conversion to flush.
    x -= 1
    return x.astype(np.float32)
