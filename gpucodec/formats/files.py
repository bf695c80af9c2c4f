"""Reads any format that is not JPEG or ours, and chooses the format to write."""

import io
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from tokenize import TokenError
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array
from gpucodec.codecs import container
from gpucodec.errors import TruncatedError, UnsupportedError
from gpucodec.formats import common, png, trailers
from gpucodec.formats.picture import TRAILER, Picture
from gpucodec.formats.recognise import format_of
from gpucodec.formats.tiff import reading as tiff


def _npy_header(stream: io.BytesIO) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (
        np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    )(stream)
    return shape, dtype


def _is_picture(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    suits = len(shape) == 2 or (len(shape) == 3 and shape[2] <= container.MAX_CHANNELS)
    return suits and 0 not in shape and dtype.newbyteorder("=") in (*container.DTYPES, np.bool_)


def is_image(head: bytes) -> bool:
    """Whether a file that starts so is an image. An array of labels or features is not."""
    if (name := format_of(head)) != "npy":
        return name is not None
    try:
        return _is_picture(*_npy_header(io.BytesIO(head)))
    except (ValueError, SyntaxError, TokenError):
        return False


def _read_npy(data: bytes, max_pixels: int | None) -> Picture:
    shape, dtype = _npy_header(stream := io.BytesIO(data))
    if not _is_picture(shape, dtype):
        raise UnsupportedError(f"an array of shape {shape} and type {dtype} is not an image")
    validate.pixel_limit(shape, max_pixels)
    if len(data) - stream.tell() < math.prod(shape) * dtype.itemsize:
        raise TruncatedError("the .npy file is truncated")
    array = np.ascontiguousarray(as_array(np.load(io.BytesIO(data), allow_pickle=False)))
    if dtype == np.bool_:
        return Picture(array * np.uint8(255), partial="truth values")
    return Picture(array, partial=TRAILER * trailers.follows(data, stream.tell() + array.nbytes))


_READERS: dict[str | None, Callable[[bytes, int | None], Picture]] = {
    "PNG": png.read,
    "TIFF": tiff.read,
    "AVIF": common.read_avif,
    "JPEG 2000": common.read_jpeg2000,
    "PNM": common.read_pnm,
    "npy": _read_npy,
    **{name: partial(common.read, name) for name in ("WebP", "GIF", "BMP")},
}


def read(data: bytes, max_pixels: int | None, version: int = 2) -> Picture:
    """The upright picture in a file."""
    name = format_of(data)
    if name not in _READERS:
        raise UnsupportedError(
            "the file is of no known image format" if data else "the file is empty"
        )
    with validate.foreign_errors(f"{name} file"):
        picture = _READERS[name](data, max_pixels).upright()
    if picture.samples.size == 0:
        raise UnsupportedError(f"the {name} file holds no pixels")
    if not picture.partial and picture.frames == 1 and trailers.has_trailer(name or "", data):
        return replace(picture, partial=TRAILER)
    return picture


def write(picture: Picture, suffix: str | None = None) -> tuple[bytes, str]:
    """A file that holds the picture exactly, and its suffix: by default PNG, or else TIFF or
    .npy.
    """
    needs_npy = picture.samples.shape[2:] == (1,) or picture.frames > 1
    suffix = suffix or (".npy" if needs_npy else ".png" if png.holds(picture) else ".tif")
    if suffix == ".npy":
        np.save(buffer := io.BytesIO(), picture.pixels)
        return buffer.getvalue(), suffix
    if not needs_npy and (suffix in (".tif", ".tiff") or (suffix == ".png" and png.holds(picture))):
        try:
            return (png if suffix == ".png" else tiff).write(picture), suffix
        except MemoryError:
            raise
        except Exception as error:  # The libraries have no common base.
            raise UnsupportedError(f"the {suffix} file cannot be written: {error}") from error
    raise UnsupportedError(
        f"a {suffix} file cannot hold this picture exactly; use .png, .tif or .npy"
    )
