"""From a repacked file to its coefficients, or to the original JPEG."""

from typing import NamedTuple

from gpucodec.backends.protocol import Blocks
from gpucodec.codecs import container
from gpucodec.codecs.deflate import inflate
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.codecs.plans import Plan, Request
from gpucodec.codecs.repack.format import DICTIONARY, flesh_out
from gpucodec.entropy.band_layout import built_in_models
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Data, Reader
from gpucodec.native import core


class Repacked(NamedTuple):
    """A repacked file, opened."""

    skeleton: JpegFile
    blocks: Blocks
    pads_with_ones: bool


def inflate_skeleton(deflated: Data, size: int) -> bytes:
    """The skeleton's bytes, of which the file says there are `size`."""
    return inflate(deflated, min(size, 1 << 40), DICTIONARY)


def read_skeleton(reader: Reader, header: container.Header) -> tuple[JpegFile, bool]:
    """The skeleton at the front of a payload, and whether scans are padded with ones."""
    flags, size = reader.byte(), reader.varint()
    if flags >> 1:
        raise UnsupportedError(f"repack flags {flags & ~1:#04x} are unknown")
    skeleton = JpegFile(inflate_skeleton(reader.sized(), size))
    if not skeleton.is_dct or (skeleton.shape, skeleton.dtype) != header[:2]:
        raise CorruptError("the repacked JPEG does not match the file's header")
    skeleton.check_complete()
    return skeleton, not flags


def read(file: container.File, threads: int) -> Repacked:
    """Decode the coefficients."""
    reader = Reader(file.payload)
    skeleton, ones = read_skeleton(reader, file.header)
    coded = core.open_repacked(built_in_models(), skeleton, reader.rest(), 0)
    core.entropy_decode([coded], threads)
    return Repacked(skeleton, Blocks.of(coded), ones)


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
    reader = Reader(file.payload)
    skeleton, _ = read_skeleton(reader, file.header)
    coded = core.open_repacked(built_in_models(), skeleton, reader.rest(), request.reduce)
    return Plan.of_coded(coded, request)
