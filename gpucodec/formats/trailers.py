"""Finds bytes that follow the image in a file, such as the video of a motion photograph.

Decoders ignore them, so they would be lost if the pixels alone were kept.
"""

import struct
from collections.abc import Callable

from gpucodec.errors import TruncatedError
from gpucodec.formats.tiff.directories import Tree

_PADDING = b"\0\xff\t\n\r "
_TGA_FOOTER = bytes(8) + b"TRUEVISION-XFILE.\0"  # With no extension and no developer's area.
_GDAL_TRAILER = 4  # A cloud-optimised GeoTIFF repeats each tile's last bytes after it.
_BOXES = (*(b"ftyp", b"meta", b"mdat", b"free", b"skip"), *(b"jP  ", b"jp2h", b"jp2c", b"rreq"))


def follows(data: bytes, end: int) -> bool:
    """Whether anything but padding comes after `end`."""
    return bool(data[end:].strip(_PADDING))


def has_trailer(name: str, data: bytes) -> bool:
    """For a file that has been decoded. One whose end cannot be found is taken to have one."""
    try:
        return name in _ENDS and follows(data, _ENDS[name](data))
    except (struct.error, LookupError, ValueError):
        return True


def png_end(data: bytes) -> int:
    """Where the last chunk ends."""
    position = 8
    while position + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, position)
        position += 12 + size
        if kind == b"IEND":
            break
    return position


def _gif(data: bytes) -> int:
    def after_palette(position: int, flags: int) -> int:
        return position + (6 << (flags & 7)) * (flags >> 7)

    position = after_palette(13, data[10])
    while data[position : position + 1] in (b"!", b","):
        if data[position] == ord("!"):
            position += 2
        else:
            position = after_palette(position + 10, data[position + 9]) + 1
        while data[position]:
            position += data[position] + 1
        position += 1
    return position + (data[position : position + 1] == b";")


def _bmp(data: bytes) -> int:
    start, header = map(int, struct.unpack_from("<II", data, 10))
    fields = struct.unpack_from("<HHHH" if header == 12 else "<iiHHII", data, 18)
    width, height, _, bits, compression, size = map(int, (*fields, 0, 0)[:6])
    plain = compression in (0, 3, 6)
    end = start + (abs(height) * 4 * -(-width * bits // 32) if plain else size)
    return max(end, 14 + sum(struct.unpack_from("<II", data, 126))) if header >= 124 else end


def _boxes(data: bytes) -> int:
    """Up to the first box that is not part of a still picture."""
    position = 0
    while position + 8 <= len(data):
        size, kind = struct.unpack_from(">I4s", data, position)
        size = struct.unpack_from(">Q", data, position + 8)[0] if size == 1 else size
        if kind not in _BOXES or 0 < size < 8 or (kind == b"ftyp" and position > 12):
            break
        if kind == b"jp2c" and not size:
            return _code_stream(data, position + 8)
        position += size or len(data)
    return position


def _jpeg2000(data: bytes) -> int:
    return _code_stream(data, 0) if data[0] else _boxes(data)


def jpeg2000_end(data: bytes) -> int:
    """How much of a file to give the decoder, which refuses what is not its own."""
    try:
        end = _jpeg2000(data)
    except (struct.error, ValueError) as error:
        raise TruncatedError("the JPEG 2000 is truncated") from error
    return end if data.find(b"\xff\x4f\xff\x51", 0, end) >= 0 else len(data)


def _code_stream(data: bytes, position: int) -> int:
    """Of JPEG 2000, whose coded data never holds the end marker."""
    position += 2
    while (marker := data[position : position + 2]) != b"\xff\xd9":
        (size,) = struct.unpack_from(">H", data, position + 2)
        if marker == b"\xff\x90":  # A tile's part, which states its length or else is the last.
            (size,) = struct.unpack_from(">I", data, position + 6)
            position = position + size if size else data.index(b"\xff\xd9", position)
        else:
            position += 2 + size
    return position + 2


def _tiff(data: bytes) -> int:
    """The end of the last thing that any directory points to."""
    tree = Tree(data)
    end = max(stop for _, stop in tree.spans)
    # tifffile follows each directory of a stack with unused copies of the first one's values.
    for _, _, value in tree.pages[0].tags.values() if len(tree.pages) > 1 else ():
        if len(value) > 4 and data.startswith(value, start := end + end % 2):
            end = start + len(value)
    # Some writers fill the last word with whatever was in their memory.
    return end + (_GDAL_TRAILER if b"BLOCK_TRAILER" in data[:1024] else -end % 4)


def _tga(data: bytes) -> int:
    """A file with an identifier is taken to end before that."""
    named, _, kind, _, colours, depth, _, _, width, height, bits = struct.unpack_from(
        "<3B2HB4HB", data
    )
    position, size, left = 18 + colours * -(-depth // 8), -(-bits // 8), width * height
    if kind < 8:
        position += height * -(-width * bits // 8)
    while kind > 8 and left > 0:
        repeated, count = divmod(data[position], 128)
        position, left = position + 1 + size * (1 if repeated else count + 1), left - count - 1
    return 0 if named else position + len(_TGA_FOOTER) * data.startswith(_TGA_FOOTER, position)


_ENDS: dict[str, Callable[[bytes], int]] = {
    "PNG": png_end,
    "GIF": _gif,
    "BMP": _bmp,
    "TIFF": _tiff,
    "TGA": _tga,
    "WebP": lambda data: 8 + int.from_bytes(data[4:8], "little"),
    "AVIF": _boxes,
    "JPEG 2000": _jpeg2000,
}
