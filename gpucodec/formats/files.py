"""Reads any format that is not JPEG or ours, and chooses the format to write."""

import io
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from gpucodec import checks
from gpucodec.backends.arrays import as_array
from gpucodec.codecs import container
from gpucodec.errors import TruncatedError, UnsupportedError
from gpucodec.formats import common, png, tiff
from gpucodec.formats.picture import Picture
from gpucodec.formats.recognise import format_of


class NotAnImageError(UnsupportedError):
    """The data is of no known image format, or is an array that is no picture."""


def _read_npy(data: bytes, max_pixels: int | None) -> Picture:
    stream = io.BytesIO(data)
    first = np.lib.format.read_magic(stream) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
    suits = len(shape) == 2 or (len(shape) == 3 and shape[2] <= container.MAX_CHANNELS)
    if not (suits and math.prod(shape) and dtype.newbyteorder("=") in (*container.DTYPES, np.bool_)):
        raise NotAnImageError(f"an array of shape {shape} and type {dtype} is not an image")
    checks.pixel_limit(shape, max_pixels)
    if len(data) - stream.tell() < math.prod(shape) * dtype.itemsize:
        raise TruncatedError("the .npy file is truncated")
    array = np.ascontiguousarray(as_array(np.load(io.BytesIO(data), allow_pickle=False)))
    return Picture(array * np.uint8(255), partial=True) if dtype == np.bool_ else Picture(array)


_READERS: dict[str | None, Callable[[bytes, int | None], Picture]] = {
    "PNG": png.read,
    "TIFF": tiff.read,
    "AVIF": common.read_avif,
    "JPEG 2000": common.read_jpeg2000,
    "PNM": common.read_pnm,
    "npy": _read_npy,
    **{name: partial(common.read, name) for name in ("WebP", "GIF", "BMP")},
}


def read(data: bytes, max_pixels: int | None) -> Picture:
    """The upright picture in a file."""
    name = format_of(data)
    if name not in _READERS:
        raise NotAnImageError("the file is of no known image format" if data else "the file is empty")
    with checks.foreign_errors(f"{name} file"):
        picture = _READERS[name](data, max_pixels).upright()
    if picture.samples.size == 0:
        raise UnsupportedError(f"the {name} file holds no pixels")
    return picture


def write(picture: Picture, wish: str = "") -> tuple[bytes, str]:
    """A file that holds the picture exactly, and its suffix: `wish` if that can, or else PNG if it can."""
    wish = wish.lower()
    if wish == ".npy" or picture.samples.shape[2:] == (1,):
        np.save(buffer := io.BytesIO(), picture.pixels)
        return buffer.getvalue(), ".npy"
    if wish in (".tif", ".tiff") or not png.holds(picture):
        return tiff.write(picture), wish if wish == ".tiff" else ".tif"
    return png.write(picture), ".png"
