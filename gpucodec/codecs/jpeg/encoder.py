"""What goes into a JPEG beside its picture. native/jpeg/assembly.hpp writes the file."""

import struct
from collections.abc import Mapping
from typing import NamedTuple

from gpucodec.backends.protocol import Blocks
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.deflate import MOST_METADATA, inflate
from gpucodec.codecs.jpeg import markers as m
from gpucodec.errors import UnsupportedError
from gpucodec.fields import Data
from gpucodec.native import core

_MOST_BODY = 65533


class Style(NamedTuple):
    """How the coefficients are coded, which does not change the picture."""

    optimize: bool = False
    progressive: bool = False
    restart: int = 0


def segment(marker: int, body: Data, prefix: bytes = b"") -> bytes:
    """A marker, a length, and `body` after a prefix: by default the marker's usual one."""
    whole = (prefix or m.PREFIXES.get(marker, b"")) + body
    if len(whole) > _MOST_BODY:
        raise UnsupportedError(f"{len(body):,} bytes of metadata are too many for a JPEG segment")
    return struct.pack(">BBH", 0xFF, marker, len(whole) + 2) + whole


def metadata_segments(chunks: Mapping[Chunk, Data]) -> bytes:
    """The application segments that hold these chunks."""
    pieces = []
    if exif := chunks.get(Chunk.EXIF):
        pieces.append(segment(m.EXIF, exif))
    if packet := chunks.get(Chunk.XMP):
        pieces.append(segment(m.EXIF, inflate(packet, MOST_METADATA), m.XMP))
    icc, room = chunks.get(Chunk.ICC, b""), _MOST_BODY - 14
    count = -(-len(icc) // room)
    if count > 255:
        raise UnsupportedError("the ICC profile is too large for a JPEG")
    pieces += (segment(m.ICC, bytes([i + 1, count]) + icc[i * room :][:room]) for i in range(count))
    return b"".join(pieces)


def write(blocks: Blocks, style: Style) -> bytes:
    """The file for coefficients on the host. Sets the blocks that only pad an MCU."""
    return core.write_jpegs([(blocks, b"", 0)], style, 1)[0]
