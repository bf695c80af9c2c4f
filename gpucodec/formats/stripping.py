"""Removes metadata from a JPEG or PNG without touching its picture. The orientation stays."""

from gpucodec import validate
from gpucodec.codecs.jpeg import encoder, markers
from gpucodec.formats import exif, png
from gpucodec.formats.recognise import format_of

_IPTC = 0xED


def _minimal(block: bytes) -> bytes:
    turn = exif.orientation(block)
    return exif.only_orientation(turn) if turn > 1 else b""


def strip(data: bytes) -> bytes:
    """Other formats are returned as they are."""
    kind = format_of(data)
    if kind == "PNG":
        with validate.foreign_errors("PNG file"):
            return png.with_metadata(data, b"", _minimal(png.exif_of(data)))
    if kind != "JPEG":
        return data
    file = markers.JpegFile(data)
    block = _minimal(file.exif)
    pieces: list[bytes] = []
    position = 0
    for segment in file.segments:
        if (
            segment.marker in (markers.EXIF, _IPTC)
            or segment.body[:12] == markers.PREFIXES[markers.ICC]
        ):
            pieces += (
                data[position : segment.begin],
                encoder.segment(markers.EXIF, block) if block else b"",
            )
            position, block = segment.end, b""
    return b"".join([*pieces, data[position:]])
