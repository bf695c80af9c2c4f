"""Exact parts, of any sample type."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec, Source
from gpucodec.codecs.composite import format as cf
from gpucodec.codecs.composite.format import Method, Part
from gpucodec.codecs.keys import bits_of, to_keys
from gpucodec.codecs.lossless import Lossless, value_tables


def file_of(worker: Worker, image: NDArray[Any], codec: Codec | None = None) -> bytes:
    """A file for a part to hold: by default an exact one."""
    source = Source(np.ascontiguousarray(image), container.Header(image.shape, image.dtype, {}))
    return (codec or Lossless())._encode(worker, [source], False)[0].data


def part_of(worker: Worker, samples: NDArray[Any]) -> Part:
    """Few or evenly spaced wide values become ranks. Others are cut into planes from the top."""
    channels = samples.shape[2]
    if samples.dtype in container.DTYPES:
        return Part(channels, Method.PLAIN, b"", (file_of(worker, samples),))
    if found := value_tables.find(samples):
        planes, side = found
        files = [file_of(worker, planes[..., i]) for i in range(planes.shape[-1])]
        return Part(channels, Method.RANKS, side, tuple(files))
    keys = to_keys(np.ascontiguousarray(samples))
    least = keys.min()
    keys, shifts = keys - least, []
    files = []
    while (top := int(keys.max())) or not files:
        shift = keys.dtype.type(max(top.bit_length() - 16, 0))
        plane = keys >> shift
        keys -= plane << shift
        files.append(file_of(worker, _narrowed(plane)))
        shifts.append(int(shift))
    return Part(channels, Method.PLANES, least.tobytes() + bytes(shifts), tuple(files))


def with_exceptions(
    worker: Worker, part: Part, samples: NDArray[Any], kept: NDArray[np.bool_]
) -> Part:
    """The part, with the samples that are to be kept exactly."""
    if not kept.any():
        return part
    values = samples[kept]
    same = (bits_of(values) == bits_of(values)[0]).all()
    mask = kept[..., :1] if (kept == kept[..., :1]).all() else kept
    return part._replace(
        mask=file_of(worker, mask.astype(np.uint8)),
        exceptions=cf.pack_values(values[: 1 if same else None]),
    )


def _narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    return numbers.astype(np.uint8 if numbers.max() < 256 else np.uint16)
