"""Reads any format that is not JPEG or ours."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from gpucodec import validate
from gpucodec.errors import UnsupportedError
from gpucodec.formats import arrays, common, png, trailers, whole
from gpucodec.formats.picture import TRAILER, Picture
from gpucodec.formats.recognise import LATER, format_of
from gpucodec.formats.tiff import reading as tiff

_READERS: dict[str | None, Callable[[bytes, int | None], Picture]] = {
    "PNG": png.read,
    "AVIF": common.read_avif,
    "JPEG 2000": common.read_jpeg2000,
    "PNM": common.read_pnm,
    "npy": arrays.read_npy,
    "PFM": arrays.read_pfm,
    "DICOM": whole.read_dicom,
    "HEIC": whole.read_heic,
    "JPEG XL": whole.read_jpeg_xl,
    **{name: partial(common.read, name) for name in ("WebP", "GIF", "BMP", "TGA")},
}
_DICOM_PREAMBLE = 128  # It may be another format's header.


def read(data: bytes, max_pixels: int | None, version: int = 2, entire: bool = False) -> Picture:
    """The upright picture in a file, as that version of the container reads a stored one.

    With `entire`, a TIFF's directories and other pages come too.
    """
    name = format_of(data)
    if name == "DICOM" and version == 1:
        name = format_of(data[:_DICOM_PREAMBLE])
    if name not in _READERS and name != "TIFF":
        raise UnsupportedError(
            "the file is of no known image format" if data else "the file is empty"
        )
    with validate.foreign_errors(f"{name} file"):
        if name == "TIFF":
            picture = tiff.read(data, max_pixels, version, entire)
        else:
            picture = _READERS[name](data, max_pixels)
            picture = (picture if version > 1 else replace(picture, xmp=b"")).upright()
    if picture.samples.size == 0:
        raise UnsupportedError(f"the {name} file holds no pixels")
    if not picture.partial and picture.frames > 1 and name != "TIFF":
        picture = replace(picture, partial="an animation")
    if not picture.partial and trailers.has_trailer(name or "", data):
        picture = replace(picture, partial=TRAILER)
    return replace(picture, version=2) if name in LATER else picture
