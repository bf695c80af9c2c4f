"""From a repacked file to its coefficients, or to the original JPEG."""

from typing import NamedTuple

import numpy as np

from gpucodec.backends.protocol import Blocks
from gpucodec.codecs import container
from gpucodec.codecs.deflate import inflate
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.codecs.plans import Plan, Request
from gpucodec.codecs.repack.format import DICTIONARY, flesh_out
from gpucodec.codecs.segments import decode_bands, read_units
from gpucodec.entropy import band_layout
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader
from gpucodec.native import core


class Repacked(NamedTuple):
    """A repacked file, opened."""

    skeleton: JpegFile
    blocks: Blocks
    pads_with_ones: bool


def read_skeleton(reader: Reader, header: container.Header) -> tuple[JpegFile, bool]:
    """The skeleton at the front of a payload, and whether scans are padded with ones."""
    flags, size = reader.byte(), reader.varint()
    if flags >> 1:
        raise UnsupportedError(f"repack flags {flags & ~1:#04x} are unknown")
    skeleton = JpegFile(inflate(reader.sized(), min(size, 1 << 40), DICTIONARY))
    if not skeleton.is_dct or (skeleton.shape, skeleton.dtype) != header[:2]:
        raise CorruptError("the repacked JPEG does not match the file's header")
    skeleton.check_complete()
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
    return flesh_out(
        skeleton,
        [
            core.encode_scan(blocks.frame, blocks.coefficients, scan, ones)
            for scan, _, _ in skeleton.scans
        ],
    )


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    return Plan(read(file, request.threads).blocks)
