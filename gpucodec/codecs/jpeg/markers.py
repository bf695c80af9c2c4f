"""A JPEG's frame, scans and metadata. native/jpeg/markers.hpp takes the file apart."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.protocol import Frame
from gpucodec.errors import TooLargeError
from gpucodec.fields import Data
from gpucodec.native import core

LOSSLESS, JPEG_LS, DNL, DRI = 0xC3, 0xF7, 0xDC, 0xDD
EXIF, ICC = 0xE1, 0xE2
PREFIXES = {EXIF: b"Exif\0\0", ICC: b"ICC_PROFILE\0"}
# Other prefixes of an EXIF marker's segment.
XMP, MORE_XMP = b"http://ns.adobe.com/xap/1.0/\0", b"http://ns.adobe.com/xmp/extension/\0"
CHANNEL_AXIS, SIGNED = 1, 2  # Flags in our own segment: what the array had, and JPEG cannot say.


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


class JpegFile(core.JpegStructure):
    """The structure of a JPEG. With `header_only`, reading stops once the shape is known."""

    def __init__(self, data: Data, *, header_only: bool = False) -> None:
        super().__init__(data, header_only)
        self.data = memoryview(data)

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.height, self.width, tuple(self.sampling))

    @cached_property
    def scans(self) -> list[tuple[Scan, int, int]]:
        """With the bounds of their data."""
        return [(Scan._make(scan), begin, end) for scan, begin, end in self.list_scans()]

    @cached_property
    def segments(self) -> list[Segment]:
        return [
            Segment(marker, self.data[begin + 4 : end], begin, end)
            for marker, begin, end in self.list_segments()
            if marker >> 4 == 0xE
        ]

    @cached_property
    def places(self) -> dict[int, tuple[int, int]]:
        """Of the first of each other kind of segment."""
        return {marker: (begin, end) for marker, begin, end in self.list_segments()}

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the decoded picture."""
        return (self.height, self.width, self.channels)[: 3 if self.channels else 2]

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
        if self.is_excessive and validate.is_guarded(max_pixels):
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
        return np.frombuffer(self.steps, np.uint16).reshape(-1, 64)[: len(self.sampling)]
