"""A TIFF's tree of directories, with every value left as its bytes.

No library writes a directory back unchanged: each drops, adds or reorders some tags.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from operator import itemgetter
from typing import NamedTuple

from gpucodec.fields import Data


class Code(IntEnum):
    """The tags that are interpreted here."""

    SUBFILE_TYPE = 254
    WIDTH = 256
    LENGTH = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES = 277
    ROWS_PER_STRIP = 278
    STRIP_SIZES = 279
    PLANAR = 284
    SOFTWARE = 305
    TILE_WIDTH = 322
    TILE_LENGTH = 323
    TILE_OFFSETS = 324
    TILE_SIZES = 325
    SUBIFDS = 330
    XMP = 700
    ICC = 34675
    NODATA = 42113


WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, MASK, CMYK, YCBCR, LAB = 0, 1, 2, 3, 4, 5, 6, 8
TEXT_TAGS = (271, 272, 306, 315, 33432)  # Make, model, date, artist, copyright.
EXIF_DIRECTORIES = (34665, 34853)  # EXIF and GPS.
SHORT, LONG, UNDEFINED, LONG8 = 3, 4, 7, 16
MOST_CLASSIC = 4_000_000_000  # Bytes that are sure to fit 32-bit offsets.
_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1)) | {16: 8, 17: 8, 18: 8}
_LETTERS = {1: "B", 2: "H", 4: "I", 8: "Q"}
_POINTERS = (Code.SUBIFDS, *EXIF_DIRECTORIES, 40965)
_DATA = ((273, 279), (324, 325), (513, 514))  # Offsets and sizes: strips, tiles, a thumbnail.
_DEEPEST = 8


class Tag(NamedTuple):
    """A value, in the file's byte order."""

    kind: int
    length: int
    value: Data


@dataclass(eq=False)
class Directory:
    """A tag that points to directories is in `children`, and not in `tags`."""

    order: str
    offset: int = 0
    tags: dict[int, Tag] = field(default_factory=dict)
    repeats: list[tuple[int, Tag]] = field(default_factory=list)  # Tags whose code came before.
    children: dict[int, list["Directory"]] = field(default_factory=dict)
    segments: Sequence[bytes] = ()  # The strips or tiles to write.

    def numbers(self, code: int) -> tuple[int, ...]:
        kind, count, value = self.tags.get(code, Tag(LONG, 0, b""))
        return struct.unpack(f"{self.order}{count}{_LETTERS[_SIZES[kind]]}", value)

    def number(self, code: int, default: int = 0) -> int:
        return (*self.numbers(code), default)[0]

    def raw(self, code: int) -> bytes:
        return bytes(self.tags[code].value) if code in self.tags else b""

    def put(self, code: int, kind: int, *numbers: int) -> None:
        value = struct.pack(f"{self.order}{len(numbers)}{_LETTERS[_SIZES[kind]]}", *numbers)
        self.tags[code] = Tag(kind, len(numbers), value)

    def drop(self, *codes: int) -> None:
        for code in codes:
            self.tags.pop(code, None)
            self.children.pop(code, None)
        self.repeats = [own for own in self.repeats if own[0] not in codes]


class Tree:
    """A parsed file. A malformed one raises struct.error, LookupError or ValueError."""

    def __init__(self, data: Data) -> None:
        self.order = {b"II": "<", b"MM": ">"}[bytes(data[:2])]
        self.big = b"+" in bytes(data[2:4])
        self.spans = [(0, 2 * self._size)]  # Of all that the directories account for.
        self._seen, self._data = {0}, memoryview(data)
        self._budget = 4 * len(data) + (1 << 24)  # Values may overlap, and so be many.
        self.pages = self._chain(self._word(self._size), 0)

    @property
    def _size(self) -> int:
        return 8 if self.big else 4

    def _word(self, position: int, size: int = 0) -> int:
        layout = self.order + _LETTERS[size or self._size]
        return int(struct.unpack_from(layout, self._data, position)[0])

    def _chain(self, offset: int, depth: int) -> list[Directory]:
        found, size, count_size = [], self._size, 8 if self.big else 2
        while offset not in self._seen:
            self._seen.add(offset)
            first = offset + count_size
            last = first + self._word(offset, count_size) * (4 + 2 * size)
            following, own = self._word(last), Directory(self.order, offset)
            self.spans.append((offset, last + size))
            for entry in range(first, last, 4 + 2 * size):
                kind, count = self._word(entry + 2, 2), self._word(entry + 4)
                length = count * _SIZES.get(kind, 0)
                start = self._word(entry + 4 + size) if length > size else entry + 4 + size
                self._budget -= length + 4
                if self._budget < 0 or depth > _DEEPEST:
                    raise ValueError("the directories are larger than the file")
                self.spans.append((start, start + length))
                code, tag = (
                    self._word(entry, 2),
                    Tag(kind, count, self._data[start : start + length]),
                )
                if own.tags.setdefault(code, tag) is not tag:
                    own.repeats.append((code, tag))
            for offsets, sizes in _DATA:
                pairs = zip(own.numbers(offsets), own.numbers(sizes), strict=False)
                self.spans += ((start, start + length) for start, length in pairs)
            for code in _POINTERS:
                children = [d for at in own.numbers(code) for d in self._chain(at, depth + 1)]
                own.drop(code)
                own.children |= {code: children} if children else {}
            found.append(own)
            offset = following if depth == 0 or Code.WIDTH in own.tags else 0
        return found

    def walk(self, pages: Sequence[Directory] | None = None) -> Iterator[Directory]:
        """Every directory, each before its children."""
        for own in self.pages if pages is None else pages:
            yield own
            for children in own.children.values():
                yield from self.walk(children)

    def images(self, pages: Sequence[Directory] | None = None) -> Iterator[Directory]:
        """The directories that describe samples."""
        for own in self.pages if pages is None else pages:
            yield own
            yield from self.images(own.children.get(Code.SUBIFDS, ()))

    def unclaimed(self) -> int:
        """How many bytes, other than 0, nothing here accounts for."""
        count = end = 0
        for start, stop in sorted(self.spans):
            if start > end:
                gap = bytes(self._data[end:start])
                count += len(gap) - gap.count(0)
            end = max(end, stop)
        return count

    def has_sound_values(self) -> bool:
        """Whether every value is of a known type, and all there."""
        tags = (tag for own in self.walk() for _, tag in (*own.tags.items(), *own.repeats))
        return all(t.kind in _SIZES and len(t.value) == t.length * _SIZES[t.kind] for t in tags)

    def write(self) -> bytes:
        """The directories first, and then the segments of the smaller images before the larger."""
        images = [own for own in self.images() if own.segments]
        total = sum(len(segment) for own in images for segment in own.segments)
        self.big |= total > MOST_CLASSIC
        kind = LONG8 if self.big else LONG
        for own in images:
            offsets, sizes = _DATA[Code.TILE_WIDTH in own.tags]
            own.put(offsets, kind, *[0] * len(own.segments))
            own.put(sizes, kind, *map(len, own.segments))
        mark = b"II" if self.order == "<" else b"MM"
        version = (43, 8, 0) if self.big else (42,)
        out = bytearray(mark + struct.pack(f"{self.order}{len(version)}H", *version))
        out += bytes(self._size)
        places = dict(self._write_chain(out, self.pages, self._size))
        for own in sorted(images, key=lambda d: d.number(Code.WIDTH) * d.number(Code.LENGTH)):
            place = places[own, _DATA[Code.TILE_WIDTH in own.tags][0]]
            for i, segment in enumerate(own.segments):
                self._point(out, place + i * self._size)
                out += segment
        return bytes(out)

    def _point(self, out: bytearray, position: int, target: int = 0) -> None:
        """Make the word at `position` point to `target`, by default the end."""
        struct.pack_into(self.order + _LETTERS[self._size], out, position, target or len(out))

    def _write_chain(
        self, out: bytearray, pages: Sequence[Directory], link: int
    ) -> Iterator[tuple[tuple[Directory, int], int]]:
        """Yields where each value went."""
        size, word = self._size, _LETTERS[self._size]
        for own in pages:
            own.offset = len(out)
            self._point(out, link)
            tags = own.tags | {
                code: Tag(LONG8 if self.big else LONG, len(some), bytes(size * len(some)))
                for code, some in own.children.items()
            }
            listed = sorted([*tags.items(), *own.repeats], key=itemgetter(0))
            out += struct.pack(self.order + ("Q" if self.big else "H"), len(listed))
            entries = []
            for code, (kind, count, value) in listed:
                out += struct.pack(f"{self.order}HH{word}", code, kind, count)
                entries.append((code, len(out), value))
                out += bytes(value[:size]).ljust(size, b"\0")
            link, places = len(out), {}
            out += bytes(size)
            for code, place, value in entries:
                places[code] = place if len(value) <= size else len(out)
                if len(value) > size:
                    self._point(out, place)
                    out += bytes(value) + bytes(len(value) % 2)
                yield (own, code), places[code]
            for code, children in own.children.items():
                yield from self._write_chain(out, children, places[code])
                for i, child in enumerate(children):
                    self._point(out, places[code] + i * size, child.offset)
