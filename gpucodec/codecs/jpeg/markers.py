"""Takes a JPEG apart into its frame, its scans and its metadata, without decoding anything."""

import re
import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.protocol import CMYK, PLAIN, YCBCR, YCCK, Frame
from gpucodec.codecs.jpeg.huffman import STANDARD
from gpucodec.entropy.runs import zigzag
from gpucodec.errors import CorruptError, TooLargeError, TruncatedError, UnsupportedError
from gpucodec.fields import Data
from gpucodec.native import core

BASELINE, EXTENDED, PROGRESSIVE, LOSSLESS, JPEG_LS = 0xC0, 0xC1, 0xC2, 0xC3, 0xF7
DHT, EOI, SOS, DQT, DNL, DRI = 0xC4, 0xD9, 0xDA, 0xDB, 0xDC, 0xDD
JFIF, EXIF, ICC, OURS, ADOBE = 0xE0, 0xE1, 0xE2, 0xE9, 0xEE
PREFIXES = {
    JFIF: b"JFIF\0",
    EXIF: b"Exif\0\0",
    ICC: b"ICC_PROFILE\0",
    OURS: b"gpucodec\0",
    ADOBE: b"Adobe",
}
# Other prefixes of an EXIF marker's segment.
XMP, MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
CHANNEL_AXIS, SIGNED = 1, 2  # Flags in our own segment: what the array had, and JPEG cannot say.

_FRAMES = {*range(0xC0, 0xD0), JPEG_LS} - {DHT, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")
_LS_EXTRA = 0xF8
_MOST_SCANS = 1000  # Each may visit every block, at a cost of a few bytes.
_USUAL_SCANS, _FREE_VISITS = 32, 1 << 24  # libjpeg writes 10. So many visits take about 0.1 s.
_NATURAL = np.argsort(zigzag(8))


class Scan(NamedTuple):
    """Mirrors Scan in native/jpeg/scan.hpp."""

    parts: list[tuple[int, bytes, bytes]]  # Component, DC table, AC table.
    start: int
    end: int
    high: int
    low: int
    restart: int
    progressive: bool


class Segment(NamedTuple):
    """An application segment, and where it lies in the file."""

    marker: int
    body: memoryview
    begin: int
    end: int


def is_jpeg(data: Data) -> bool:
    """Whether `data` starts like a JPEG."""
    return data[:3] == b"\xff\xd8\xff"


class JpegFile:
    """The structure of a JPEG. With `header_only`, reading stops once the shape is known."""

    def __init__(self, data: Data, *, header_only: bool = False) -> None:
        self.data = memoryview(data)
        self.mode = self.precision = 0
        self.frame = Frame(0, 0, ())
        self.scans: list[tuple[Scan, int, int]] = []  # With the bounds of their data.
        self.segments: list[Segment] = []
        self.places: dict[int, tuple[int, int]] = {}  # Of the first of each other kind of segment.
        self.ended = False
        self.end = 0  # Of the last marker or scan that was read.
        self._names = self._slots = b""
        self._huffman = dict(STANDARD)
        self._quantisation_tables: dict[int, NDArray[np.uint16]] = {}
        self._latched: dict[int, NDArray[np.uint16]] = {}
        self._restart = 0
        self._read(header_only)

    @property
    def is_dct(self) -> bool:
        """Whether our own code reads its coefficients."""
        return self.mode <= PROGRESSIVE and self.precision == 8 and len(self._names) <= 4

    @property
    def colour(self) -> int:
        """What the components hold, by libjpeg's rules."""
        adobe = self.find(ADOBE)
        transform = adobe[-1][6] if adobe and len(adobe[-1]) > 6 else None
        if len(self._names) == 4:
            return YCCK if transform else CMYK
        if len(self._names) != 3:
            return PLAIN
        if self.find(JFIF):
            return YCBCR
        return PLAIN if transform == 0 or (transform is None and self._names == b"RGB") else YCBCR

    @property
    def flags(self) -> int:
        return next((body[0] for body in self.find(OURS) if body), 0)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the decoded picture."""
        height, width, channels = self.frame.shape
        if self.mode & 3 == 3:  # Lossless modes convert no colours.
            channels = len(self._names)
        return (
            (height, width)
            if channels == 1 and not self.flags & CHANNEL_AXIS
            else (height, width, channels)
        )

    @property
    def dtype(self) -> np.dtype[np.integer]:
        return np.dtype(
            np.uint8 if self.precision <= 8 else np.int16 if self.flags & SIGNED else np.uint16
        )

    @property
    def icc(self) -> bytes:
        return b"".join(piece[2:] for piece in sorted(self.find(ICC), key=lambda piece: piece[:1]))

    @property
    def exif(self) -> bytes:
        return next(iter(self.find(EXIF)), b"")

    def trailer(self) -> bytes:
        """What follows the picture. With no end marker, any part of the last scan might."""
        if self.scans and not self.ended:
            return bytes(self.data[self.scans[-1][1] :])
        rest = bytes(self.data[self.end :])
        # The scans of a mode that another library decodes have not been passed over.
        return rest if self.scans else rest.partition(b"\xff\xd9")[2]

    def require_modest(self, max_pixels: int | None) -> None:
        """Refuse a size over the limit, and scans that visit far more blocks than they code."""
        validate.pixel_limit(self.shape, max_pixels)
        visits = len(self.scans) * self.frame.coefficient_count // 64
        excessive = len(self.scans) > _USUAL_SCANS and visits > _FREE_VISITS + 64 * len(self.data)
        if excessive and validate.is_guarded(max_pixels):
            raise TooLargeError(
                f"the JPEG has {len(self.scans):,} scans in {len(self.data):,} bytes, which would "
                "take very long; raising max_pixels allows that"
            )

    def find(self, marker: int, prefix: bytes = b"") -> list[bytes]:
        """What follows a prefix, by default the usual one, in each segment that has it."""
        prefix = prefix or PREFIXES[marker]
        size = len(prefix)
        return [
            bytes(s.body[size:])
            for s in self.segments
            if s.marker == marker and s.body[:size] == prefix
        ]

    def tables(self) -> NDArray[np.uint16]:
        """Each component's quantisation table, in natural order."""
        return np.array([self._latched[i] for i in range(len(self._names))], np.uint16).take(
            _NATURAL, 1
        )

    def _read(self, header_only: bool) -> None:
        data, position = self.data, 2
        while found := _MARKER.search(data, position):
            position = found.end()
            marker = data[position - 1]
            if marker == EOI:
                self.ended = True
                break
            if marker == 0xD8:
                raise CorruptError("the JPEG starts again before it has ended")
            end = position + int.from_bytes(data[position : position + 2], "big")
            if max(end, position + 2) > len(data):
                if self.scans and marker >= JFIF:
                    break
                raise TruncatedError(f"the JPEG is truncated inside marker {marker:#04x}")
            body, position = data[position + 2 : end], max(end, position + 2)
            if marker == SOS:
                if not self.mode:
                    raise CorruptError("the JPEG has a scan before its frame header")
                if self.frame.height and self.frame.width and (header_only or self.mode > LOSSLESS):
                    self.end = position
                    return
                position += core.scan_length(data[position:])
                self.scans.append((self._read_scan(bytes(body)), end, position))
            elif marker >> 4 == 0xE:
                self.segments.append(Segment(marker, body, found.start(), position))
            else:
                self.places.setdefault(marker, (found.start(), position))
                self._read_tables_or_frame(marker, bytes(body))
        self.end = position
        if not (self.scans and self.frame.height and self.frame.width):
            if self.ended:
                raise CorruptError("the JPEG holds no picture")
            raise TruncatedError("the JPEG is truncated before its picture")

    def _read_tables_or_frame(self, marker: int, body: bytes) -> None:
        if marker in _FRAMES:
            self._read_frame(marker, body)
        elif marker == DRI:
            self._restart = int.from_bytes(body[:2], "big")
        elif marker == DNL and not self.frame.height:
            self.frame = self.frame._replace(height=int.from_bytes(body, "big"))
        elif marker == _LS_EXTRA and self.mode == JPEG_LS and body[:1] == b"\4":  # Large sides.
            size = min((len(body) - 2) // 2, 4)
            height, width = (int.from_bytes(body[at : at + size], "big") for at in (2, 2 + size))
            self.frame = self.frame._replace(height=height, width=width)
        while marker == DHT and body:
            size = 17 + sum(body[1:17])
            if size > min(len(body), 17 + 256) or body[0] & ~0x13:
                raise CorruptError("a Huffman table of the JPEG is malformed")
            self._huffman[body[0]], body = body[1:size], body[size:]
        while marker == DQT and body:
            size = 129 if body[0] >> 4 else 65
            if size > len(body) or body[0] & ~0x13:
                raise CorruptError("a quantisation table of the JPEG is malformed")
            self._quantisation_tables[body[0] & 3] = np.frombuffer(
                body, ">u2" if body[0] >> 4 else "u1", 64, 1
            )
            body = body[size:]

    def _read_frame(self, marker: int, body: bytes) -> None:
        if self.mode:
            raise UnsupportedError("the JPEG has more than one frame header")
        if len(body) < 9 or len(body) != 6 + 3 * body[5]:
            raise CorruptError("the JPEG's frame header is malformed")
        self.mode, self._names, self._slots = marker, body[6::3], body[8::3]
        self.precision, height, width = struct.unpack_from(">BHH", body)
        sampling = tuple(divmod(factors, 16) for factors in body[7::3])
        if not (
            (width or marker == JPEG_LS)
            and 2 <= self.precision <= 16
            and all(1 <= h <= 4 and 1 <= v <= 4 for h, v in sampling)
        ):
            raise CorruptError("the JPEG's width, precision or sampling factors are illegal")
        self.frame = Frame(height, width, sampling if len(sampling) > 1 else ((1, 1),))

    def _read_scan(self, body: bytes) -> Scan:
        if len(body) < 6 or len(body) != 4 + 2 * body[0] or body[0] > 4:
            raise CorruptError("a scan header of the JPEG is malformed")
        if len(self.scans) == _MOST_SCANS:
            raise UnsupportedError(f"the JPEG has more than {_MOST_SCANS} scans")
        start, end, high, low = body[-3], body[-2], body[-1] >> 4, body[-1] & 15
        legal = True
        if self.mode == PROGRESSIVE:
            legal = end == 0 if start == 0 else start <= end < 64 and body[0] == 1
            legal = legal and low < 14 and high in (0, low + 1)
        elif self.mode == LOSSLESS:
            legal, end, high = 1 <= start <= 7 and low < self.precision, 0, 0
        else:
            start, end, high, low = 0, 63, 0, 0
        if not legal:
            raise CorruptError("a scan of the JPEG has illegal parameters")
        uses_dc = high == 0 and (start == 0 or self.mode == LOSSLESS)
        names: list[int | None] = list(self._names)
        parts = []
        for name, slots in zip(body[1:-3:2], body[2:-3:2], strict=True):
            dc = self._huffman.get(slots >> 4) if uses_dc else b""
            ac = self._huffman.get(0x10 | slots & 15) if end else b""
            if name not in names or dc is None or ac is None:
                raise CorruptError("a scan of the JPEG names a missing component or Huffman table")
            component = names.index(name)
            names[component] = None  # Some files give several components one name.
            if self.mode <= PROGRESSIVE:
                if self._slots[component] not in self._quantisation_tables:
                    raise CorruptError("a quantisation table of the JPEG is missing")
                self._latched.setdefault(
                    component, self._quantisation_tables[self._slots[component]]
                )
            parts.append((component, dc, ac))
        return Scan(parts, start, end, high, low, self._restart, self.mode == PROGRESSIVE)
