"""Chooses the device for a call."""

from collections.abc import Sequence

from gpucodec import backends
from gpucodec.backends.protocol import Backend
from gpucodec.codecs import selfcheck
from gpucodec.typing import Array


def select(device: str, samples: int, inputs: Sequence[Array] = ()) -> Backend:
    """The back end for a call on this many samples."""
    return backends.select(device, samples, inputs, selfcheck.run)
