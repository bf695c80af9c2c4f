"""The .gpc container: a header, optional chunks, a codec's payload, and a checksum."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpucodec.codecs import registry
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Data, sized, varint
from gpucodec.native import core

MAGIC = b"\x89GPC"
DTYPES = tuple(map(np.dtype, ("uint8", "uint16", "int16", "float32")))
# A source file or a composite file may also hold these.
ALL_DTYPES = DTYPES + tuple(map(np.dtype, ("i1", "u4", "i4", "u8", "i8", "f2", "f8", "c8", "c16")))
ARRAY_DTYPES = DTYPES + tuple(map(np.dtype, ("uint32", "int32", "float64")))  # That `encode` takes.
_TYPE_NUMBERS = {dtype: number for number, dtype in enumerate(ALL_DTYPES)}
MAX_SIDE = 1 << 24
MAX_CHANNELS = 256


class Chunk(IntEnum):
    """What a file may hold beside its payload."""

    ICC = 1
    EXIF = 2
    ALPHA = 3  # A whole .gpc file that holds one more channel, exactly.
    PALETTE = 4  # The payload holds indices into these colours.
    BILEVEL = 5  # The source had one bit a sample.
    FRAMES = 6  # How many frames there are, if more than one.
    HAS_ALPHA = 7  # The payload's own last channel is opacity.
    XMP = 8  # This and the next two are deflated.
    PNG = 9  # The source's ancillary chunks.
    TIFF = 10  # The source's directories, as a TIFF with no samples.
    PAGES = 11  # Whole .gpc files: the source's overviews, masks and other pages.


_LEGAL_CHUNKS = {
    "samples": set(Chunk) - {Chunk.FRAMES},
    "array": set(Chunk) - {Chunk.ALPHA},
    "coefficients": set(),
    "file": {Chunk.FRAMES},
}
_LAST_OLD_CHUNK = Chunk.HAS_ALPHA  # Later ones need version 2.
_EXCLUSIVE = {Chunk.ALPHA, Chunk.PALETTE, Chunk.BILEVEL, Chunk.HAS_ALPHA}


class Header(NamedTuple):
    """What the payload decodes to."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: Mapping[Chunk, Data]

    @property
    def shape3(self) -> tuple[int, int, int]:
        return self.shape[0], self.shape[1], self.shape[2] if len(self.shape) == 3 else 1


class File(NamedTuple):
    """A parsed file. The payload is empty if only the header was read."""

    version: int
    codec: str
    header: Header
    payload: memoryview


def looks_channel_first(shape: tuple[int, ...]) -> bool:
    """Whether an array that says nothing of its axes is far likelier (C, H, W) than (H, W, C)."""
    return len(shape) == 3 and shape[2] > 16 and 4 * shape[0] <= min(shape[1:])


class Front(NamedTuple):
    """What a file holds before its payload, but for its codec."""

    version: int
    type: int
    height: int
    width: int
    channels: int  # 0 for an array of two axes.
    chunks: bytes  # After their count; empty for none.


def front_of(header: Header, version: int = 1) -> Front:
    """In the first version, from `version` on, that can hold the header."""
    (shape, dtype, present), chunks = header, b""
    channels = shape[2] if len(shape) == 3 else 0
    if present:
        packed = (bytes([tag]) + sized(data) for tag, data in sorted(present.items()))
        chunks = varint(len(present)) + b"".join(packed)
    if channels > MAX_CHANNELS or (present and max(present) > _LAST_OLD_CHUNK):
        version = max(version, 2)
    return Front(version, _TYPE_NUMBERS[dtype], shape[0], shape[1], channels, chunks)


def pack(codec: str, header: Header, payload: Sequence[Data], version: int = 1) -> bytes:
    """Build a file from the pieces of its payload, in the first version that can hold it."""
    front = front_of(header, version)
    version = front.version + ((front.version, codec) not in registry.CODECS)
    number = registry.CODECS[version, codec].number
    return core.pack_container(front._replace(version=version), number, b"".join(payload))


def parse(data: Data, *, header_only: bool = False) -> File:
    """Check a file and take it apart."""
    view = memoryview(data)
    if len(view) >= 7 and view[:4] == MAGIC:  # Another version may have another structure.
        codec = registry.name_of(version := view[4], view[5])
        kind, number = registry.CODECS[version, codec].payload, view[6] & 15
        any_array = kind in ("file", "array")
        if number >= len(ALL_DTYPES if any_array else DTYPES):
            raise UnsupportedError(f"sample type number {number} is unknown")
    (height, width, channels), places, payload = core.parse_container(view, header_only)
    if channels > MAX_CHANNELS and not (any_array and version > 1):
        raise CorruptError(f"the header's shape, {height} x {width} x {channels}, is illegal")
    chunks: dict[Chunk, Data] = {Chunk(tag): view[place] for tag, place in places.items()}
    if chunks and (chunks.keys() - _LEGAL_CHUNKS[kind] or len(chunks.keys() & _EXCLUSIVE) > 1):
        raise CorruptError(f"these chunks cannot be in one {codec} file")
    shape = (height, width, channels) if channels else (height, width)
    return File(version, codec, Header(shape, ALL_DTYPES[number], chunks), view[payload])
