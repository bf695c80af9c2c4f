"""An XMP packet's orientation, which counts where EXIF has none, and its place in a JPEG."""

import re

from gpucodec.codecs.jpeg import markers

_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:=["']|>))([1-8])""")


def orientation(xmp: bytes) -> int:
    """From 1 to 8. It is 1 where it is absent."""
    found = _ORIENTATION.search(xmp)
    return int(found[2]) if found else 1


def with_orientation(xmp: bytes, value: int) -> bytes:
    """The same packet, with another orientation if it has one."""
    return _ORIENTATION.sub(rb"\g<1>%d" % value, xmp)


def in_jpeg(file: markers.JpegFile) -> bytes:
    """The packet, or nothing."""
    return next(iter(file.find(markers.EXIF, markers.XMP)), b"")
