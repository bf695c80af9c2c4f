"""A JPEG's own coefficients under the band coder, with what it takes to rebuild the file.

The skeleton is the JPEG less the bytes of its scans that the coefficients give back.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gpucodec import validate
from gpucodec.backends.cpu import encode_bands
from gpucodec.backends.protocol import Blocks
from gpucodec.codecs import container
from gpucodec.codecs.base import decode_bands, read_units
from gpucodec.codecs.deflate import deflate, inflate
from gpucodec.codecs.jpeg import huffman, markers, reading, writing
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.entropy import band_layout
from gpucodec.errors import CodecError, CorruptError, UnsupportedError
from gpucodec.fields import Data, Reader, join_parts, sized, varint
from gpucodec.native import core

# Segments that most files share, as DEFLATE's preset dictionary.
_DICTIONARY = b"\xff\xd8\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0\xff\xdb\0\x43" + b"".join(
    writing.segment(markers.DHT, bytes([key]) + table) for key, table in huffman.STANDARD.items()
)
_PADS_WITH_ZEROS = 1


class Repacked(NamedTuple):
    """A repacked file, opened."""

    skeleton: JpegFile
    blocks: Blocks
    pads_with_ones: bool


def store(data: Data, header: container.Header) -> bytes:
    """A source file as it is."""
    return container.pack("stored", header, [data])


def repack(data: Data, threads: int, max_pixels: int | None, under: int | None = None) -> bytes:
    """The smaller of the repacked and the stored file. Repacking gives up at `under` bytes."""
    file = JpegFile(data)
    validate.pixel_limit(file.shape, max_pixels)
    header = container.Header(file.shape, file.dtype, {})
    best = store(data, header)
    limit = min(len(best), under or len(best))
    if not reading.is_ours(file):
        with suppress(UnsupportedError):
            reading.prepare(file)  # Refuses a damaged file.
    else:
        blocks = reading.read_blocks(file)
        coded = _code(blocks, threads)
        if sum(map(len, coded)) < limit and (skeleton := _skeleton(file, blocks)):
            best = min(best, container.pack("repack", header, [skeleton, *coded]), key=len)
    return best


def _code(blocks: Blocks, threads: int) -> list[bytes]:
    frame = blocks.frame
    units = band_layout.segment_units(frame.height, blocks.coefficients.size, 32 * frame.most[1])
    layout = band_layout.jpeg_layout(frame, units)
    bands = layout.allocate()
    core.blocks_to_bands(frame, blocks.coefficients, bands)
    return [varint(units), *join_parts(encode_bands(bands, layout, threads))]


def _skeleton(file: JpegFile, blocks: Blocks) -> bytes | None:
    for flags in (0, _PADS_WITH_ZEROS):
        try:
            scans = [
                core.encode_scan(blocks.frame, blocks.coefficients, scan, not flags)
                for scan, _, _ in file.scans
            ]
            kept, position = [], 0
            for (_, begin, _), coded in zip(file.scans, scans, strict=True):
                kept.append(file.data[position:begin])
                position = begin + len(coded)
            bare = b"".join([*kept, file.data[position:]])
            skeleton = JpegFile(bare)
            same = [scan for scan, _, _ in skeleton.scans] == [scan for scan, _, _ in file.scans]
            if (
                same
                and skeleton.frame == file.frame
                and _flesh_out(skeleton, scans) == bytes(file.data)
            ):
                return bytes([flags]) + varint(len(bare)) + sized(deflate(bare, _DICTIONARY))
        except CodecError:
            continue
    return None


def _flesh_out(skeleton: JpegFile, scans: list[bytes]) -> bytes:
    pieces: list[Data] = []
    position = 0
    for (_, begin, _), coded in zip(skeleton.scans, scans, strict=True):
        pieces += skeleton.data[position:begin], coded
        position = begin
    return b"".join([*pieces, skeleton.data[position:]])


def read_skeleton(reader: Reader, header: container.Header) -> tuple[JpegFile, bool]:
    """The skeleton at the front of a payload, and whether scans are padded with ones."""
    flags, size = reader.byte(), reader.varint()
    if flags >> 1:
        raise UnsupportedError(f"repack flags {flags & ~1:#04x} are unknown")
    skeleton = JpegFile(inflate(reader.sized(), min(size, 1 << 40), _DICTIONARY))
    if not skeleton.is_dct or (skeleton.shape, skeleton.dtype) != header[:2]:
        raise CorruptError("the repacked JPEG does not match the file's header")
    reading.check_complete(skeleton)
    return skeleton, not flags


def read(file: container.File, threads: int) -> Repacked:
    """Decode the coefficients."""
    reader = Reader(file.payload)
    skeleton, ones = read_skeleton(reader, file.header)
    frame = skeleton.frame
    bands = decode_bands(reader, band_layout.jpeg_layout(frame, read_units(reader)), 0, threads)
    coefficients = core.scratch(2 * frame.coefficient_count).view(np.int16)
    core.bands_to_blocks(frame, bands, coefficients)
    return Repacked(skeleton, Blocks(frame, skeleton.tables(), skeleton.colour, coefficients), ones)


def unpack(file: container.File, threads: int) -> bytes:
    """The source file that a repacked or stored file holds."""
    if file.codec == "stored":
        return bytes(file.payload)
    if file.codec != "repack":
        raise UnsupportedError(f"a {file.codec} file holds pixels, not a source file: use decode")
    skeleton, blocks, ones = read(file, threads)
    return _flesh_out(
        skeleton,
        [
            core.encode_scan(blocks.frame, blocks.coefficients, scan, ones)
            for scan, _, _ in skeleton.scans
        ],
    )
