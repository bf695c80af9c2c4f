"""Formats that are read but never written, so that such a file is always kept whole."""

import importlib
import io
from typing import Any

import imagecodecs
import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array
from gpucodec.errors import UnsupportedError
from gpucodec.formats.picture import Picture

_JPEG_XL_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))


def _library(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UnsupportedError(
            f"reading it needs {module}, which `pip install 'gpucodec[{extra}]'` adds"
        ) from error


def read_dicom(data: bytes, max_pixels: int | None) -> Picture:
    """The stored values, with no rescaling, window or change of colour space."""
    pixels, file = _library("pydicom.pixels", "dicom"), _library("pydicom", "dicom").dcmread
    content = file(io.BytesIO(data))
    if not any(f"{kind}PixelData" in content for kind in ("", "Float", "DoubleFloat")):
        raise UnsupportedError("the DICOM file holds no pixels")
    frames = int(content.get("NumberOfFrames") or 1)
    shape = (content.Rows, content.Columns, content.SamplesPerPixel)
    validate.pixel_limit((frames * shape[0], *shape[1:]), max_pixels)
    samples = np.ascontiguousarray(as_array(pixels.pixel_array(content, raw=True)))
    frames = len(samples) if samples.ndim > 2 + (shape[2] > 1) else 1
    return Picture(samples, frames=frames, partial="DICOM's attributes")


def read_heic(data: bytes, max_pixels: int | None) -> Picture:
    """The primary image, at its own depth. libheif turns it upright."""
    file = _library("pillow_heif", "heic").open_heif(
        io.BytesIO(data), convert_hdr_to_8bit=False, hdr_to_16bit=False
    )
    validate.pixel_limit(file.size[::-1], max_pixels)
    icc = file.info.get("icc_profile") or b""
    return Picture(np.array(file), alpha=file.has_alpha, partial="HEIC's structure", icc=icc)


def read_jpeg_xl(data: bytes, max_pixels: int | None) -> Picture:
    """libjxl turns it upright. imagecodecs does not give its colour description."""
    size = _jpeg_xl_size(data)
    validate.pixel_limit(size, max_pixels)
    samples = imagecodecs.jpegxl_decode(data)
    if samples.ndim == 3 and samples.shape[2] > 4 and sorted(samples.shape[:2]) != sorted(size):
        frames = len(samples)
    else:
        frames = len(samples) if samples.ndim == 4 else 1
    alpha = samples.shape[2 + (frames > 1) :] in ((2,), (4,))
    return Picture(samples, alpha=alpha, frames=frames, partial="JPEG XL's colour description")


def _jpeg_xl_size(data: bytes) -> tuple[int, int]:
    """The height and width, from the first bits of the code stream."""
    start = 0
    while data[start : start + 2] != b"\xff\x0a":
        length, kind = int.from_bytes(data[start : start + 4], "big"), data[start + 4 : start + 8]
        body = start + (16 if length == 1 else 8)
        length = int.from_bytes(data[start + 8 : body], "big") if length == 1 else length
        if kind in (b"jxlc", b"jxlp"):
            start = body + 4 * (kind == b"jxlp")
            break
        if length < 8:
            raise ValueError("it has no code stream")
        start += length
    bits = int.from_bytes(data[start + 2 : start + 12], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 1 << count)
        return value

    def side(small: int) -> int:
        return 8 * (take(5) + 1) if small else take((9, 13, 18, 30)[take(2)]) + 1

    height = side(small := take(1))
    if ratio := take(3):
        return height, height * _JPEG_XL_RATIOS[ratio - 1][0] // _JPEG_XL_RATIOS[ratio - 1][1]
    return height, side(small)
