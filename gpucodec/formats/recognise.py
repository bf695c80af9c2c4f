"""Tells formats apart by their first bytes."""

import posixpath
import re

from gpucodec.fields import Data

HEAD = 1024  # Bytes that are enough to tell.

_SIGNATURES = {
    "gpc": rb"\x89GPC",
    "JPEG": rb"\xff\xd8\xff",
    "PNG": rb"\x89PNG",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "WebP": rb"RIFF....WEBP",
    "GIF": rb"GIF8[79]a",
    "BMP": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "PNM": rb"P[1-6](?:(?:\s|#[^\n\r]*[\n\r])+\d+){2}\s",
    "AVIF": rb"....ftyp(?:....){0,12}avi[fs]",
    "JPEG 2000": rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
    "npy": rb"\x93NUMPY",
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
}
_IMAGE_SUFFIXES = {suffix for suffixes in SUFFIXES.values() for suffix in suffixes} - {".npy"}


def format_of(data: Data) -> str | None:
    """The name of the format that `data` starts like, if any."""
    head = data[:HEAD]
    return next((name for name, pattern in _PATTERNS.items() if pattern.match(head)), None)


def has_image_suffix(name: str) -> bool:
    """Whether a file of this name that is not an image must be a damaged one."""
    return posixpath.splitext(name)[1].lower() in _IMAGE_SUFFIXES
