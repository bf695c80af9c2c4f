"""Formats that are a short header and the samples: .npy and PFM."""

import io
import math
import re
from tokenize import TokenError
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array
from gpucodec.codecs import container
from gpucodec.errors import CorruptError, TruncatedError, UnsupportedError
from gpucodec.formats import trailers
from gpucodec.formats.picture import TRAILER, Picture

_LEAST_SIDE = 16  # An array of a wide type with fewer such sides than two is a table.
_PFM_HEADER = re.compile(rb"P([fF])\s+(\d+)\s+(\d+)\s+(\S+)\s")


def _npy_header(stream: io.BytesIO) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    )(stream)
    return shape, dtype


def _version(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    """The first version of the container that takes such an array for an image, or 0."""
    native = dtype.newbyteorder("=")
    if len(shape) not in (2, 3) or 0 in shape:
        return 0
    if max(shape[2:], default=1) <= container.MAX_CHANNELS and native in (*container.DTYPES, bool):
        return 1
    return 2 * (native in container.ARRAY_DTYPES and sorted(shape)[-2] >= _LEAST_SIDE)


def npy_version(head: bytes) -> int:
    """As `_version`, for a file that starts so. An array of labels or features is no image."""
    try:
        return _version(*_npy_header(io.BytesIO(head)))
    except (ValueError, SyntaxError, TokenError):
        return 0


def read_npy(data: bytes, max_pixels: int | None) -> Picture:
    """The array as `numpy.load` gives it, but for truth values."""
    shape, dtype = _npy_header(stream := io.BytesIO(data))
    if not (version := _version(shape, dtype)):
        raise UnsupportedError(f"an array of shape {shape} and type {dtype} is not an image")
    validate.pixel_limit(shape, max_pixels)
    if len(data) - stream.tell() < math.prod(shape) * dtype.itemsize:
        raise TruncatedError("the .npy file is truncated")
    array = np.ascontiguousarray(as_array(np.load(io.BytesIO(data), allow_pickle=False)))
    if dtype == np.bool_:
        return Picture(array * np.uint8(255), partial="truth values")
    partial = TRAILER * trailers.follows(data, stream.tell() + array.nbytes)
    return Picture(
        array,
        partial=partial or "big-endian samples" * (version > 1 and not dtype.isnative),
        channel_first=container.looks_channel_first(shape),
        version=version,
    )


def write_npy(picture: Picture) -> bytes:
    """The pixels, with no metadata."""
    np.save(buffer := io.BytesIO(), picture.pixels)
    return buffer.getvalue()


def read_pfm(data: bytes, max_pixels: int | None) -> Picture:
    """The samples as they are stored, top row first. The header's scale is not applied."""
    if not (header := _PFM_HEADER.match(data)):
        raise CorruptError("the PFM's header is malformed")
    shape = (int(header[3]), int(header[2]), 3)[: 3 if header[1] == b"F" else 2]
    validate.pixel_limit(shape, max_pixels)
    scale, count = float(header[4]), math.prod(shape)
    if len(data) < (end := header.end() + 4 * count):
        raise TruncatedError("the PFM is truncated")
    samples = np.frombuffer(data, "<f4" if scale < 0 else ">f4", count, header.end())
    partial = TRAILER * trailers.follows(data, end) or "a scale" * (abs(scale) != 1)
    return Picture(samples.reshape(shape)[::-1].astype(np.float32, order="C"), partial=partial)


def write_pfm(picture: Picture) -> bytes:
    """Little-endian."""
    samples = picture.samples
    header = f"P{'fF'[samples.ndim - 2]}\n{samples.shape[1]} {samples.shape[0]}\n-1.0\n"
    return header.encode() + bytes(samples[::-1].astype("<f4").tobytes())
