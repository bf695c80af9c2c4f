"""Chooses the back end. Nothing outside this package knows which one is at work."""

from collections.abc import Sequence

from gpucodec import checks
from gpucodec.backends.cpu import CpuBackend
from gpucodec.backends.protocol import Array, Backend


def select(device: str, samples: int, inputs: Sequence[Array] = ()) -> Backend:
    checks.choice("device", device, ("auto", "cpu"))
    return CpuBackend()
