"""PNG. Its chunks are handled here, since no one library keeps both depth and metadata."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import starmap

import imagecodecs
import numpy as np
from PIL import Image

from gpucodec import validate
from gpucodec.errors import CorruptError, TruncatedError
from gpucodec.formats import common, trailers
from gpucodec.formats.picture import Picture, orientation_of

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PALETTE = 3
_MOST_SIDE = 1_000_000  # libpng neither writes nor reads more.
_MOST_PROFILE = 1 << 26
_METADATA = (b"iCCP", b"eXIf", b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0"
# These are read here, or are hints on the source's own coding.
_NOT_CARRIED = (b"iCCP", b"eXIf", b"tRNS", b"hIST", b"iDOT", b"acTL", b"fcTL", b"fdAT")
_OF_THE_TYPE = (b"sBIT", b"bKGD")  # These hold only while the depth and the channels do.
# PNG lets a chunk that is not marked safe to copy follow new pixels only if its meaning is known.
_KNOWN = (
    *(*_OF_THE_TYPE, b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"tIME", b"sPLT"),
    *(b"sCAL", b"pCAL", b"sTER"),
)
_DAMAGED = b"bad!"  # Stands for the type of an ancillary chunk that fails its checksum.

_Chunks = list[tuple[bytes, memoryview]]


def _chunks(data: bytes, position: int = len(_SIGNATURE)) -> Iterator[tuple[bytes, memoryview]]:
    """The end chunk may be missing. If samples are too, their decoder says so."""
    view = memoryview(data)
    while position + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, position)
        end = position + 12 + size
        if kind == b"IEND":
            return
        if end > len(data):
            raise TruncatedError("the PNG is truncated")
        if zlib.crc32(view[position + 4 : end - 4]) != int.from_bytes(view[end - 4 : end], "big"):
            if not (kind.isalpha() and kind[:1].islower()) or kind in (b"tRNS", *_NOT_CARRIED[-3:]):
                raise CorruptError(
                    f"the PNG is damaged: its {kind.decode('latin-1')!r} chunk fails its checksum"
                )
            kind = _DAMAGED
        yield kind, view[position + 8 : end - 4]
        position = end


def _chunk(kind: bytes, body: bytes | memoryview) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def _file(chunks: Iterable[tuple[bytes, bytes | memoryview]]) -> bytes:
    return b"".join([_SIGNATURE, *starmap(_chunk, chunks), _chunk(b"IEND", b"")])


def read(data: bytes, max_pixels: int | None) -> Picture:
    """Transparency of any kind becomes an alpha channel."""
    listed = list(_chunks(data))
    chunks, ended = dict(listed), data.startswith(b"IEND", trailers.png_end(data) - 8)
    if not ended and not _has_all_samples(listed):
        raise TruncatedError("the PNG is truncated")
    if len(chunks.get(b"IHDR", b"")) != 13:
        raise CorruptError("the PNG has no header")
    width, height, depth, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    validate.pixel_limit((height, width), max_pixels)
    needed = [c for c in listed if c[0][:1].isupper() or c[0] in (b"tRNS", *_NOT_CARRIED[-3:])]
    if len(needed) < len(listed) or not ended:  # The libraries refuse some ancillary chunks.
        data = _file(needed)
    if kind == _PALETTE or b"acTL" in chunks:
        picture = common.read("PNG", data, max_pixels)
    else:
        samples = imagecodecs.png_decode(data)
        picture = Picture(
            samples,
            alpha=samples.shape[2:] in ((2,), (4,)),
            bilevel=depth == 1 and samples.ndim == 2,
            delicate="samples of fewer than 8 bits" * (depth < 8),
        )
    if len(needed) == len(listed):
        return picture
    same_type = depth >= 8 and kind != _PALETTE and b"tRNS" not in chunks
    return _with_chunks(replace(picture, exif=_exif(chunks)), listed, same_type)


def _has_all_samples(chunks: _Chunks) -> bool:
    """Whether the compressed samples reach their own end."""
    stream = zlib.decompressobj()
    for piece in (bytes(body) for kind, body in chunks if kind == b"IDAT"):
        while piece and not stream.eof:
            stream.decompress(piece, 1 << 20)
            piece = stream.unconsumed_tail
    return stream.eof


def _with_chunks(picture: Picture, chunks: _Chunks, same_type: bool) -> Picture:
    icc, packet, carried, partial = b"", b"", [], ""
    for kind, body in chunks:
        try:
            if kind == b"iCCP":
                icc = _inflated(bytes(body).partition(b"\0")[2][1:])
            elif kind == b"iTXt" and body[: len(_XMP)] == _XMP and not packet:
                text = bytes(body[len(_XMP) + 2 :]).split(b"\0", 2)[2]
                packet = _inflated(text) if body[len(_XMP)] else text
            elif kind == _DAMAGED:
                partial = "a damaged chunk"
            elif kind[:1].isupper() or kind in _NOT_CARRIED + _OF_THE_TYPE * (not same_type):
                continue
            elif kind[3:].islower() or kind in _KNOWN:
                carried.append(_chunk(kind, body))
            else:
                partial = "a chunk that depends on its pixels"
        except (zlib.error, IndexError):
            partial = "a damaged chunk"
    if carried and not holds(picture):
        partial = "chunks of a PNG too large to write"
    return replace(picture, icc=icc, xmp=packet, png=b"".join(carried), partial=partial)


def _inflated(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _MOST_PROFILE)


def without_text(chunks: bytes) -> bytes:
    """A picture's chunks, less those that `with_metadata` drops."""
    return b"".join(_chunk(*own) for own in _chunks(chunks, 0) if own[0] not in _METADATA)


def orientation(data: bytes) -> int:
    """The file's, from EXIF or else from XMP."""
    chunks = list(_chunks(data))
    packet = _with_chunks(Picture(np.empty((0, 0))), chunks, False).xmp
    return orientation_of(_exif(dict(chunks)), packet)


def _exif(chunks: dict[bytes, memoryview]) -> bytes:
    return bytes(chunks.get(b"eXIf", b"")).removeprefix(b"Exif\0\0")


def holds(picture: Picture) -> bool:
    """Whether PNG can hold the picture, with its shape and type."""
    if max(picture.samples.shape[:2]) > _MOST_SIDE:
        return False
    if picture.palette is not None:
        return bool(picture.palette.dtype == picture.samples.dtype == np.uint8)
    return picture.samples.dtype in (np.uint8, np.uint16) and picture.samples.shape[2:] in (
        (),
        (2,),
        (3,),
        (4,),
    )


def to_pillow(picture: Picture) -> Image.Image:
    """A palette or one bit a sample is kept as such."""
    image = Image.fromarray(picture.samples > 0 if picture.bilevel else picture.samples)
    if picture.palette is not None:
        image.putpalette(picture.palette.tobytes(), "RGBA"[: picture.palette.shape[1]])
    return image


def write(picture: Picture) -> bytes:
    """With all the picture's metadata."""
    if picture.palette is None and not picture.bilevel:
        data = bytes(imagecodecs.png_encode(np.ascontiguousarray(picture.samples), 3))
    else:
        to_pillow(picture).save(buffer := io.BytesIO(), "PNG")
        data = buffer.getvalue()
    more = picture.png + (_chunk(b"iTXt", _XMP + bytes(4) + picture.xmp) if picture.xmp else b"")
    if picture.icc or picture.exif or more:
        return with_metadata(data, picture.icc, picture.exif, more)
    return data


def with_metadata(data: bytes, icc: bytes, exif: bytes, more: bytes = b"") -> bytes:
    """The same picture, with this metadata in place of its profile, EXIF and text."""
    header, *rest = (_chunk(*own) for own in _chunks(data) if own[0] not in (*_METADATA, _DAMAGED))
    profile = _chunk(b"iCCP", b"ICC\0\0" + zlib.compress(icc)) if icc else b""
    block, trailer = _chunk(b"eXIf", exif) if exif else b"", data[trailers.png_end(data) :]
    return b"".join(
        [_SIGNATURE, header, profile, block, more, *rest, _chunk(b"IEND", b""), trailer]
    )
