"""What the two directions of repacking share."""

from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.fields import Data
from gpucodec.native import core

# Segments that most files share, as DEFLATE's preset dictionary.
DICTIONARY = (
    b"\xff\xd8\xff\xe0\0\x10JFIF\0\1\1\0\0\1\0\1\0\0\xff\xdb\0\x43" + core.STANDARD_HUFFMAN_SEGMENTS
)
PADS_WITH_ZEROS = 1


def flesh_out(skeleton: JpegFile, scans: list[bytes]) -> bytes:
    """The JPEG, from its skeleton and the coded data of each scan."""
    pieces: list[Data] = []
    position = 0
    for (_, begin, _), coded in zip(skeleton.scans, scans, strict=True):
        pieces += skeleton.data[position:begin], coded
        position = begin
    return b"".join([*pieces, skeleton.data[position:]])
