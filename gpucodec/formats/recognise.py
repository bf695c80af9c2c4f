"""Tells formats apart by their first bytes."""

import posixpath
import re

from gpucodec.fields import Data

HEAD = 1024  # Bytes that are enough to tell.

_SIGNATURES = {
    "gpc": rb"\x89GPC",
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG",
    "DICOM": rb".{128}DICM",  # Its preamble may be a TIFF's header.
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "WebP": rb"RIFF....WEBP",
    "GIF": rb"GIF8[79]a",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "PNM": rb"P[1-6](?:(?:\s|#[^\n\r]*[\n\r])+\d+){2}\s",
    "AVIF": rb"....ftyp(?:....){0,12}avi[fs]",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "npy": rb"\x93NUMPY",
    "HEIC": rb"....ftyp(?:....){0,12}(?:hei[cxms]|hev[cx])",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "PFM": rb"P[fF]\s+\d+\s+\d+\s",
    # It has no mark, so this is every header that is legal.
    "TGA": rb".(?:\0[\2\3\n\v].{5}|\x01[\1\t].{4}[\x0f\x10\x18 ]).{8}[\1\b\x10\x18 ][\0-?]",
}
_PATTERNS = {name: re.compile(pattern, re.DOTALL) for name, pattern in _SIGNATURES.items()}
SUFFIXES = {
    "gpc": (".gpc",),
    "JPEG": (".jpg", ".jpeg", ".jpe", ".jfif", ".jls"),
    "PNG": (".png", ".apng"),
    "TIFF": (".tif", ".tiff"),
    "WebP": (".webp",),
    "GIF": (".gif",),
    "BMP": (".bmp",),
    "PNM": (".pnm", ".pbm", ".pgm", ".ppm"),
    "AVIF": (".avif",),
    "JPEG 2000": (".jp2", ".j2k", ".j2c"),
    "npy": (".npy",),
    "DICOM": (".dcm", ".dicom"),
    "HEIC": (".heic", ".heif", ".hif"),
    "JPEG XL": (".jxl",),
    "PFM": (".pfm",),
    "TGA": (".tga", ".icb", ".vda", ".vst"),
}
LATER = ("DICOM", "HEIC", "JPEG XL", "PFM", "TGA")  # Than version 1 of the container.
_NAMED = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes}
_IMAGE_SUFFIXES = _NAMED.keys() - {".npy"}


def format_of(data: Data) -> str | None:
    """The name of the format that `data` starts like, if any."""
    head = data[:HEAD]
    return next((name for name, pattern in _PATTERNS.items() if pattern.match(head)), None)


def has_image_suffix(name: str) -> bool:
    """Whether a file of this name is meant to be an image."""
    return suffix_of(name) in _IMAGE_SUFFIXES and not is_finder_file(name)


def suffix_of(name: str) -> str:
    """In lower case, with its dot."""
    return posixpath.splitext(name)[1].lower()


def format_named(name: str) -> str | None:
    """The format that a file's name suggests, if any."""
    return _NAMED.get(suffix_of(name))


def is_finder_file(name: str) -> bool:
    """Whether macOS made the file, for the attributes of another or of a folder."""
    base = name.rpartition("/")[2]
    return base.startswith("._") or base == ".DS_Store"
