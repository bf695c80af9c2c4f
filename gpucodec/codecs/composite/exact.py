"""Exact parts, of any sample type."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec, Source
from gpucodec.codecs.composite import format as cf
from gpucodec.codecs.composite.format import Method, Part
from gpucodec.codecs.lossless import Lossless

_PROBE = 1 << 14  # Samples that show whether a table of values is worth making.


def file_of(worker: Worker, image: NDArray[Any], codec: Codec | None = None) -> bytes:
    """A file for a part to hold: by default an exact one."""
    source = Source(np.ascontiguousarray(image), container.Header(image.shape, image.dtype, {}))
    return (codec or Lossless())._encode(worker, [source], False)[0].data


def part_of(worker: Worker, samples: NDArray[Any]) -> Part:
    """Labels of a wide type become ranks. Other wide samples are cut into planes from the top."""
    channels = samples.shape[2]
    if samples.dtype in container.DTYPES:
        return Part(channels, Method.PLAIN, b"", (file_of(worker, samples),))
    keys = cf.to_keys(np.ascontiguousarray(samples))
    probe = keys.ravel()[:: keys.size // _PROBE | 1]
    if 2 * len(np.unique(probe)) <= len(probe) and len(table := np.unique(keys)) <= cf.MOST_RANKS:
        ranks = _narrowed(np.searchsorted(table, keys))
        side = cf.pack_values(cf.from_keys(table, samples.dtype))
        return Part(channels, Method.RANKS, side, (file_of(worker, ranks),))
    least = keys.min()
    keys, shifts = keys - least, []
    files: list[bytes] = []
    while (top := int(keys.max())) or not files:
        shift = keys.dtype.type(max(top.bit_length() - 16, 0))
        plane = keys >> shift
        keys -= plane << shift
        files.append(file_of(worker, _narrowed(plane)))
        shifts.append(int(shift))
    return Part(channels, Method.PLANES, least.tobytes() + bytes(shifts), tuple(files))


def _narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    return numbers.astype(np.uint8 if numbers.max() < 256 else np.uint16)
