"""The .gpc container: a header, optional chunks, a codec's payload, and a checksum."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from gpucodec.codecs import registry
from gpucodec.errors import CorruptError, TruncatedError, UnsupportedError
from gpucodec.fields import Data, Reader, sized, varint
from gpucodec.native import core

MAGIC = b"\x89GPC"
DTYPES = tuple(map(np.dtype, ("uint8", "uint16", "int16", "float32")))
# A source file or a composite file may also hold these.
ALL_DTYPES = DTYPES + tuple(map(np.dtype, ("i1", "u4", "i4", "u8", "i8", "f2", "f8", "c8", "c16")))
ARRAY_DTYPES = DTYPES + tuple(map(np.dtype, ("uint32", "int32", "float64")))  # That `encode` takes.
MAX_SIDE = 1 << 24
MAX_CHANNELS = 256
_HAS_CHUNKS = 16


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
_LAST_CHUNK = {1: Chunk.HAS_ALPHA, 2: Chunk.PAGES}  # In each version.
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


def pack(codec: str, header: Header, payload: Sequence[Data], version: int = 1) -> bytes:
    """Build a file from the pieces of its payload, in the first version that can hold it."""
    if header.chunks or len(header.shape) == 3:
        newer = max(header.chunks, default=0) > _LAST_CHUNK[1] or header.shape3[2] > MAX_CHANNELS
        version = max(version, 1 + newer)
    version += (version, codec) not in registry.CODECS
    flags = ALL_DTYPES.index(header.dtype) | _HAS_CHUNKS * bool(header.chunks)
    fields = [MAGIC, bytes([version, registry.CODECS[version, codec].number, flags])]
    fields += map(varint, (*header.shape, 0)[:3])
    if header.chunks:
        fields.append(varint(len(header.chunks)))
        fields += (bytes([tag]) + sized(data) for tag, data in sorted(header.chunks.items()))
    fields.append(varint(sum(map(len, payload))))
    body = b"".join([*fields, *payload])
    checksum: int = core.crc32c(body)
    return body + checksum.to_bytes(4, "little")


def parse(data: Data, *, header_only: bool = False) -> File:
    """Check a file and take it apart."""
    if not MAGIC.startswith(bytes(data[:4])):
        raise UnsupportedError("the data is neither a .gpc file nor a JPEG")
    reader = Reader(data, TruncatedError)
    version, number, flags = reader.take(7)[4:]
    codec = registry.name_of(version, number)
    kind = registry.CODECS[version, codec].payload
    if flags >> 5:
        raise UnsupportedError(f"header flags {flags & ~31:#04x} are unknown")
    any_array = kind in ("file", "array")
    if flags & 15 >= len(ALL_DTYPES if any_array else DTYPES):
        raise UnsupportedError(f"sample type number {flags & 15} is unknown")
    height, width, channels = reader.varint(), reader.varint(), reader.varint()
    most = MAX_SIDE if any_array and version > 1 else MAX_CHANNELS
    if not (0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE and channels <= most):
        raise CorruptError(f"the header's shape, {height} x {width} x {channels}, is illegal")
    chunks = _read_chunks(reader, version) if flags & _HAS_CHUNKS else {}
    shape = (height, width, channels) if channels else (height, width)
    if chunks and (chunks.keys() - _LEGAL_CHUNKS[kind] or len(chunks.keys() & _EXCLUSIVE) > 1):
        raise CorruptError(f"these chunks cannot be in one {codec} file")
    header = Header(shape, ALL_DTYPES[flags & 15], chunks)
    if header_only:
        return File(version, codec, header, memoryview(b""))
    payload = reader.sized()
    checksum = int.from_bytes(reader.take(4), "little")
    if reader.remaining:
        raise CorruptError(f"{reader.remaining:,} byte(s) follow the end of the file")
    if checksum != core.crc32c(memoryview(data)[:-4]):
        raise CorruptError("the checksum does not match: the file is damaged")
    return File(version, codec, header, payload)


def _read_chunks(reader: Reader, version: int) -> dict[Chunk, Data]:
    chunks: dict[Chunk, Data] = {}
    for _ in range(reader.varint()):
        tag = reader.byte()
        if not 0 < tag <= _LAST_CHUNK[version]:
            raise UnsupportedError(f"chunk type {tag} is unknown")
        if tag <= max(chunks, default=0):
            raise CorruptError("chunks are repeated or out of order")
        chunks[Chunk(tag)] = reader.sized()
    return chunks
