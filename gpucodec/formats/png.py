"""PNG. Its chunks are handled here, since no one library keeps both depth and metadata."""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import Image

from gpucodec import validate
from gpucodec.errors import CorruptError, TruncatedError
from gpucodec.formats import common, trailers
from gpucodec.formats.picture import Picture

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PALETTE = 3
_MOST_SIDE = 1_000_000  # libpng neither writes nor reads more.
_MOST_PROFILE = 1 << 26
_METADATA = (b"iCCP", b"eXIf", b"tEXt", b"zTXt", b"iTXt")


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    view, position = memoryview(data), len(_SIGNATURE)
    while position + 12 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, position)
        end = position + 12 + size
        if end > len(data):
            break
        if zlib.crc32(view[position + 4 : end - 4]) != int.from_bytes(view[end - 4 : end], "big"):
            raise CorruptError(
                f"the PNG is damaged: its {kind.decode('latin-1')!r} chunk fails its checksum"
            )
        yield kind, view[position + 8 : end - 4]
        if kind == b"IEND":
            return
        position = end
    raise TruncatedError("the PNG is truncated")


def _chunk(kind: bytes, body: bytes | memoryview) -> bytes:
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def read(data: bytes, max_pixels: int | None) -> Picture:
    """Transparency of any kind becomes an alpha channel."""
    chunks = dict(_chunks(data))
    if len(chunks.get(b"IHDR", b"")) != 13:
        raise CorruptError("the PNG has no header")
    width, height, depth, kind = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    validate.pixel_limit((height, width), max_pixels)
    if kind == _PALETTE or b"acTL" in chunks:
        picture = common.read("PNG", data, max_pixels)
    else:
        samples = imagecodecs.png_decode(data)
        picture = Picture(
            samples,
            alpha=samples.shape[2:] in ((2,), (4,)),
            bilevel=depth == 1 and samples.ndim == 2,
        )
    packed = bytes(chunks.get(b"iCCP", b"")).partition(b"\0")[2][1:]
    icc = zlib.decompressobj().decompress(packed, _MOST_PROFILE)
    return replace(picture, icc=icc, exif=_exif(chunks))


def exif_of(data: bytes) -> bytes:
    """The EXIF block, or nothing."""
    return _exif(dict(_chunks(data)))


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


def write(picture: Picture) -> bytes:
    """A palette or one bit a sample is kept as such."""
    if picture.palette is None and not picture.bilevel:
        data = imagecodecs.png_encode(np.ascontiguousarray(picture.samples), 3)
    else:
        image = Image.fromarray(picture.samples > 0 if picture.palette is None else picture.samples)
        if picture.palette is not None:
            image.putpalette(picture.palette.tobytes(), "RGBA"[: picture.palette.shape[1]])
        image.save(buffer := io.BytesIO(), "PNG")
        data = buffer.getvalue()
    return (
        with_metadata(data, picture.icc, picture.exif)
        if picture.icc or picture.exif
        else bytes(data)
    )


def with_metadata(data: bytes, icc: bytes, exif: bytes) -> bytes:
    """The same picture, with this metadata in place of all that it had."""
    header, *rest = (_chunk(kind, body) for kind, body in _chunks(data) if kind not in _METADATA)
    profile = _chunk(b"iCCP", b"ICC\0\0" + zlib.compress(icc)) if icc else b""
    block, trailer = _chunk(b"eXIf", exif) if exif else b"", data[trailers.png_end(data) :]
    return b"".join([_SIGNATURE, header, profile, block, *rest, trailer])
