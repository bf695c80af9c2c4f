"""Writes the headers of a tar; and reads them, accounting for every byte between the members."""

import tarfile
from collections.abc import Iterator
from typing import IO

BLOCK = tarfile.BLOCKSIZE
END = bytes(2 * BLOCK)
Heading = tuple[str, int, str]  # What a header is made from: a name, a size and a comment.


def padded(size: int) -> int:
    """The room that a member's bytes take."""
    return size + -size % BLOCK


def _from_library(name: str, size: int, comment: str) -> bytes:
    info = tarfile.TarInfo(name)
    info.size, info.pax_headers = size, {"comment": comment}
    return info.tobuf(tarfile.PAX_FORMAT, "utf-8")


_PATTERN = _from_library("", 0, "")


def _is_usual(name: str, size: int) -> bool:
    return name.isascii() and len(name) <= tarfile.LENGTH_NAME and size < 8**11


def _line_size(comment: str) -> int:
    """That of a PAX line, which begins with this number."""
    rest = len(" comment=\n") + len(comment)
    return rest + len(str(rest + len(str(rest))))


def header_size(name: str, size: int, comment: str) -> int:
    """That of `header`."""
    if _is_usual(name, size):
        return 2 * BLOCK + padded(_line_size(comment))
    return len(_from_library(name, size, comment))


def header(name: str, size: int, comment: str) -> bytes:
    """A file's header, after a PAX header with an ASCII comment.

    tarfile takes a tenth as long over one as a thumbnail takes to code. So the usual ones are made
    by filling in its own.
    """
    if not _is_usual(name, size):
        return _from_library(name, size, comment)
    line = b"%d comment=%b\n" % (_line_size(comment), comment.encode())
    first = _filled(_PATTERN[:BLOCK], b"", len(line)) + line.ljust(padded(len(line)), b"\0")
    return first + _filled(_PATTERN[-BLOCK:], name.encode(), size)


def _filled(block: bytes, name: bytes, size: int) -> bytes:
    front = b"%b%b%011o%b" % (name, block[len(name) : 124], size, block[135:148])
    checksum = sum(front.rstrip(b"\0")) + sum(b" " * 8) + sum(block[156:].rstrip(b"\0"))
    return b"%b%06o\0 %b" % (front, checksum, block[156:])


class Scan:
    """Iterates over the members of an uncompressed tar, or of several that were joined.

    It goes on past damage where it can. Afterwards, `damage` describes the first that it met.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.damage = ""
        self.joins = 0  # How many ends of archives lie before the latest member.

    def __iter__(self) -> Iterator[tarfile.TarInfo]:
        size, end = self._file.seek(0, 2), 0
        self._file.seek(0)
        try:
            archive = tarfile.TarFile(fileobj=self._file, ignore_zeros=True, encoding="utf-8")
            while (member := archive.next()) is not None:
                archive.members.clear()  # type: ignore[attr-defined]
                # A global PAX header is no member, and may stand at the start of each archive.
                if member.offset > end and not archive.pax_headers:
                    self.joins += self._require_zeros(end, member.offset)
                if member.size < 0 or not member.offset < archive.offset <= size:
                    raise tarfile.ReadError("unexpected end of data")
                end = archive.offset
                yield member
        except (tarfile.TarError, ValueError, OverflowError) as error:
            self.damage = self.damage or f"it is truncated or damaged after byte {end:,}: {error}"
        if self._require_zeros(end, size) and size - end < BLOCK:
            self.damage = self.damage or "it is truncated: it has no end marker"

    def _require_zeros(self, start: int, end: int) -> bool:
        position = self._file.tell()
        self._file.seek(start)
        blank = not any(
            self._file.read(min(1 << 20, end - at)).strip(b"\0")
            for at in range(start, end, 1 << 20)
        )
        self._file.seek(position)
        if not blank:
            self.damage = self.damage or f"it is damaged: what follows byte {start:,} is no header"
        return blank
