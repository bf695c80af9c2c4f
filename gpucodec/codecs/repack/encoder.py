"""Repacks a JPEG, having checked that it can be rebuilt."""

from contextlib import suppress

from gpucodec.backends.protocol import Blocks
from gpucodec.codecs import container, stored
from gpucodec.codecs.deflate import deflate
from gpucodec.codecs.jpeg import decoder as jpeg_decoder
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.codecs.plans import Request
from gpucodec.codecs.repack.format import DICTIONARY, PADS_WITH_ZEROS, flesh_out
from gpucodec.entropy import band_layout
from gpucodec.errors import CodecError, UnsupportedError
from gpucodec.fields import Data, join_parts, sized, varint
from gpucodec.native import core


def repack(data: Data, threads: int, max_pixels: int | None, under: int | None = None) -> bytes:
    """The smaller of the repacked and the stored file. Repacking gives up at `under` bytes."""
    file = JpegFile(data)
    file.require_modest(max_pixels)
    header = container.Header(file.shape, file.dtype, {})
    best = stored.store(data, header)
    limit = min(len(best), under or len(best))
    if not file.is_ours:
        with suppress(UnsupportedError):
            jpeg_decoder.plan(file, Request())  # Refuses a damaged file.
    else:
        blocks = jpeg_decoder.read_blocks(file)
        coded = _code(blocks, threads)
        if sum(map(len, coded)) < limit and (skeleton := _skeleton(file, blocks)):
            best = min(best, container.pack("repack", header, [skeleton, *coded]), key=len)
    return best


def _code(blocks: Blocks, threads: int) -> list[bytes]:
    frame = blocks.frame
    units = band_layout.segment_units(frame.height, blocks.coefficients.size, 32 * frame.most[1])
    bands = core.blocks_to_bands(frame, blocks.coefficients, band_layout.load_model("jpeg"), units)
    return [varint(units), *join_parts(bands.encode(threads))]


def _skeleton(file: JpegFile, blocks: Blocks) -> bytes | None:
    for flags in (0, PADS_WITH_ZEROS):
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
                and flesh_out(skeleton, scans) == bytes(file.data)
            ):
                return bytes([flags]) + varint(len(bare)) + sized(deflate(bare, DICTIONARY))
        except CodecError:
            continue
    return None
