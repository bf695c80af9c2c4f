"""Puts coefficients, or the samples of a lossless frame, into a standard JPEG file."""

import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpucodec.backends.protocol import CMYK, PLAIN, YCBCR, YCCK, Blocks, Frame
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.deflate import MOST_METADATA, inflate
from gpucodec.codecs.jpeg import huffman
from gpucodec.codecs.jpeg import markers as m
from gpucodec.codecs.jpeg.markers import Scan
from gpucodec.entropy.runs import zigzag
from gpucodec.errors import UnsupportedError
from gpucodec.fields import Data
from gpucodec.native import core
from gpucodec.typing import Array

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


def preamble(frame: Frame, colour: int, chunks: Mapping[Chunk, Data], flags: int) -> list[bytes]:
    """The start marker, and the application segments."""
    pieces = [b"\xff\xd8"]
    if colour == YCBCR or len(frame.sampling) == 1:
        pieces.append(segment(m.JFIF, struct.pack(">3B2H2B", 1, 1, 0, 1, 1, 0, 0)))
    elif len(frame.sampling) > 2:
        pieces.append(segment(m.ADOBE, struct.pack(">3HB", 100, 0, 0, 2 if colour == YCCK else 0)))
    if exif := chunks.get(Chunk.EXIF):
        pieces.append(segment(m.EXIF, exif))
    if packet := chunks.get(Chunk.XMP):
        pieces.append(segment(m.EXIF, inflate(packet, MOST_METADATA), m.XMP))
    icc, room = chunks.get(Chunk.ICC, b""), _MOST_BODY - 14
    count = -(-len(icc) // room)
    if count > 255:
        raise UnsupportedError("the ICC profile is too large for a JPEG")
    pieces += (segment(m.ICC, bytes([i + 1, count]) + icc[i * room :][:room]) for i in range(count))
    if flags:
        pieces.append(segment(m.OURS, bytes([flags])))
    return pieces


def write(
    blocks: Blocks, style: Style, chunks: Mapping[Chunk, Data], flags: int = 0, threads: int = 1
) -> bytes:
    """The file for coefficients on the host. Sets the blocks that only pad an MCU."""
    frame, tables, colour, coefficients = blocks
    _fill_padding(frame, coefficients)
    pieces = preamble(frame, colour, chunks, flags)
    wide = bool(tables.max() > 255)
    ordered = [
        table.tobytes() for table in tables.take(zigzag(8), 1).astype(">u2" if wide else "u1")
    ]
    slots = [0] + [ordered.index(table, 1) for table in ordered[1:]]
    pieces += (
        segment(m.DQT, bytes([16 * wide + slot]) + ordered[slot]) for slot in sorted(set(slots))
    )
    mode = m.PROGRESSIVE if style.progressive else m.EXTENDED if wide else m.BASELINE
    pieces.append(_frame_header(mode, 8, frame, slots))
    if style.restart:
        pieces.append(segment(m.DRI, style.restart.to_bytes(2, "big")))

    def code(scan: Scan) -> bytes:
        chosen = huffman.STANDARD
        if style.optimize or style.progressive:
            chosen = _fit_tables(scan, core.count_scan(frame, coefficients, scan))
        scan, header = _scan_header(scan, chosen)
        data: bytes = core.encode_scan(frame, coefficients, scan, True)
        return header + data

    return b"".join(
        [*pieces, *parallel_map(code, list(_script(frame, style)), threads), b"\xff\xd9"]
    )


def write_lossless(
    image: Array, precision: int, predictor: int, chunks: Mapping[Chunk, Data], flags: int
) -> bytes:
    """The file for an (H, W, C) uint16 array on the host."""
    height, width, channels = image.shape
    frame = Frame(height, width, ((1, 1),) * channels)
    pieces = preamble(frame, CMYK if channels == 4 else PLAIN, chunks, flags)
    pieces.append(_frame_header(m.LOSSLESS, precision, frame, [0] * channels))
    scan = Scan([(c, b"", b"") for c in range(channels)], predictor, 0, 0, 0, 0, False)
    scan, header = _scan_header(
        scan, _fit_tables(scan, core.count_lossless_scan(image, precision, scan))
    )
    return b"".join(
        [*pieces, header, core.encode_lossless_scan(image, precision, scan), b"\xff\xd9"]
    )


def _fill_padding(frame: Frame, coefficients: Array) -> None:
    """As libjpeg does: a padding block is flat, and repeats the DC of the block coded before it."""
    if frame.sampling == ((1, 1),) or (
        (frame.height | frame.width) % 32 == 0 and 3 not in frame.most
    ):
        return
    for blocks, (height, width), (across, _) in zip(
        frame.split(coefficients), frame.sizes(), frame.sampling, strict=True
    ):
        rows, columns = -(-height // 8), -(-width // 8)
        blocks[rows:] = blocks[:, columns:] = 0
        blocks[:rows, columns:, 0] = blocks[:rows, columns - 1 : columns, 0]
        blocks[rows:, :, 0] = blocks[rows - 1, across - 1 :: across, 0].repeat(across)


def _frame_header(mode: int, precision: int, frame: Frame, slots: Sequence[int]) -> bytes:
    body = struct.pack(">BHHB", precision, frame.height, frame.width, len(slots))
    for component, (across, down) in enumerate(frame.sampling):
        body += bytes([component + 1, 16 * across + down, slots[component]])
    return segment(mode, body)


def _script(frame: Frame, style: Style) -> Iterator[Scan]:
    """The scans. A progressive file sends low frequencies and high bits first."""

    def scans(
        components: Sequence[int], start: int, end: int, high: int, low: int
    ) -> Iterator[Scan]:
        together = start == 0 and sum(h * v for h, v in frame.sampling) <= 10
        for group in [components] if together else [[c] for c in components]:
            yield Scan(
                [(c, b"", b"") for c in group],
                start,
                end,
                high,
                low,
                style.restart,
                style.progressive,
            )

    everything = range(len(frame.sampling))
    if not style.progressive:
        yield from scans(everything, 0, 63, 0, 0)
        return
    yield from scans(everything, 0, 0, 0, 1)
    yield from scans([0], 1, 5, 0, 2)
    yield from scans(everything[1:], 1, 63, 0, 1)
    yield from scans([0], 6, 63, 0, 2)
    yield from scans([0], 1, 63, 2, 1)
    yield from scans(everything, 0, 0, 1, 0)
    yield from scans(everything[::-1], 1, 63, 1, 0)


def _fit_tables(scan: Scan, counts: Array) -> dict[int, bytes]:
    """The first component has slot 0, and the others share slot 1."""
    totals = np.zeros((2, 2, 256), np.int64)
    for (component, _, _), seen in zip(scan.parts, counts.reshape(-1, 2, 256), strict=False):
        totals[min(component, 1)] += seen
    return {
        16 * ac + slot: huffman.fitted(totals[slot, ac])
        for slot, ac in np.argwhere(totals.any(2)).tolist()
    }


def _scan_header(scan: Scan, tables: Mapping[int, bytes]) -> tuple[Scan, bytes]:
    """The scan with its tables, and the segments that say so."""
    slots = [min(component, 1) for component, _, _ in scan.parts]
    header = b"".join(
        segment(m.DHT, bytes([key]) + table) for key, table in tables.items() if key & 1 in slots
    )
    body, parts = bytes([len(slots)]), []
    for (component, _, _), slot in zip(scan.parts, slots, strict=True):
        dc, ac = tables.get(slot, b""), tables.get(16 + slot, b"")
        body += bytes([component + 1, slot * (16 * bool(dc) + bool(ac))])
        parts.append((component, dc, ac))
    header += segment(m.SOS, body + bytes([scan.start, scan.end, 16 * scan.high + scan.low]))
    return Scan(parts, *scan[1:]), header
