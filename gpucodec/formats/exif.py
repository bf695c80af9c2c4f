"""The orientation in an EXIF block, which is a TIFF header and its first directory."""

import contextlib
import struct

from PIL import Image

from gpucodec.backends.arrays import upright as upright
from gpucodec.typing import Array

ORIENTATION = 274


def _find(exif: bytes) -> tuple[str, int] | None:
    """The format and position of the orientation's value."""
    order = {b"II": "<", b"MM": ">"}.get(exif[:2])
    if order is None:
        return None
    try:
        (directory,) = struct.unpack_from(order + "I", exif, 4)
        (count,) = struct.unpack_from(order + "H", exif, directory)
        for entry in range(directory + 2, directory + 2 + 12 * count, 12):
            tag, kind, _, _ = struct.unpack_from(order + "HHII", exif, entry)
            if tag == ORIENTATION and kind in (3, 4):
                return order + ("H" if kind == 3 else "I"), entry + 8
    except struct.error:
        pass
    return None


def orientation(exif: bytes) -> int:
    """From 1 to 8. It is 1 where it is absent or makes no sense, as viewers have it."""
    place = _find(exif)
    value = struct.unpack_from(place[0], exif, place[1])[0] if place else 1
    return value if 1 <= value <= 8 else 1


def tags_of(exif: bytes) -> Image.Exif:
    """The block's tags, or none if it is malformed."""
    block = Image.Exif()
    with contextlib.suppress(SyntaxError, ValueError, struct.error):
        block.load(exif)
    return block


def has_orientation(exif: bytes) -> bool:
    """Whether the block has the tag at all."""
    return _find(exif) is not None


def with_orientation(exif: bytes, value: int) -> bytes:
    """The same block, with another orientation."""
    if orientation(exif) == value:
        return exif
    if place := _find(exif):
        patched = bytearray(exif)
        struct.pack_into(place[0], patched, place[1], value)
        return bytes(patched)
    block = tags_of(exif)
    block[ORIENTATION] = value
    return block.tobytes().removeprefix(b"Exif\0\0")


def only_orientation(value: int) -> bytes:
    """A block that says nothing else."""
    return b"MM\0*" + struct.pack(">IHHHIHHI", 8, 1, ORIENTATION, 3, 1, value, 0, 0)


def as_stored(image: Array, value: int, first_axis: int = 0) -> Array:
    """The inverse of `upright`. All but the two quarter turns undo themselves."""
    return upright(image, {6: 8, 8: 6}.get(value, value), first_axis)
