"""Removes profiles, EXIF, XMP and text from a picture or a file. The orientation stays."""

from dataclasses import replace

from gpucodec import validate
from gpucodec.codecs.jpeg import encoder, markers
from gpucodec.formats import exif, png, xmp
from gpucodec.formats.picture import Picture, orientation_of
from gpucodec.formats.recognise import format_of
from gpucodec.formats.tiff import carrying

_IPTC = 0xED


def _minimal(turn: int) -> bytes:
    return exif.only_orientation(turn) if turn > 1 else b""


def strip_picture(picture: Picture) -> Picture:
    """What says how to show it or where it lies on a map is kept."""
    tiff = picture.tiff and carrying.stripped(picture.tiff, picture.turn)
    return replace(
        picture, icc=b"", exif=b"", xmp=b"", png=png.without_text(picture.png), tiff=tiff
    )


def has_metadata(picture: Picture) -> bool:
    """Whether `strip_picture` would remove anything."""
    in_tags = picture.tiff and carrying.stripped(picture.tiff, picture.turn) != picture.tiff
    return bool(picture.icc or picture.exif or picture.xmp or in_tags)


def strip(data: bytes) -> bytes:
    """A JPEG or PNG, with its picture untouched. Other formats are returned as they are."""
    kind = format_of(data)
    if kind == "PNG":
        with validate.foreign_errors("PNG file"):
            return png.with_metadata(data, b"", _minimal(png.orientation(data)))
    if kind != "JPEG":
        return data
    file = markers.JpegFile(data)
    block = _minimal(orientation_of(file.exif, xmp.in_jpeg(file)))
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
