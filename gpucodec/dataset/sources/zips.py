"""A zip's members as ranges of it, so that any thread or worker reads one without the directory."""

import bz2
import contextlib
import io
import struct
import zipfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple, cast

_HEADER = struct.Struct("<4s22xHH")  # A signature, and the lengths of a name and of an extra field.
_END_SIZE = 22  # Of the record that ends a directory.
_ENCRYPTED, _PATCH = 0x41, 0x20  # Flags.
_LZMA_PIECE = 1 << 12  # zipfile unpacks all that it reads, and LZMA may grow 7,000-fold.


class ZipMember(NamedTuple):
    """What the directory says of one."""

    start: int  # Of its own header.
    room: int  # From there to whatever follows. Members that overlap are a zip bomb.
    packed: int
    size: int
    method: int
    flags: int
    crc: int

    def unpacked(self, file: IO[bytes], stack: contextlib.ExitStack) -> IO[bytes]:
        """`file` is at its header. Damage raises any of the decompressors' errors."""
        if self.flags & _ENCRYPTED:
            raise zipfile.BadZipFile("it is encrypted")
        if self.flags & _PATCH:
            raise zipfile.BadZipFile("it is a patch")
        signature, *lengths = _HEADER.unpack(file.read(_HEADER.size).ljust(_HEADER.size))
        if signature != b"PK\3\4":
            raise zipfile.BadZipFile("its header is damaged")
        if _HEADER.size + sum(lengths) + self.packed > self.room:
            raise zipfile.BadZipFile("it overlaps what follows it")
        file.seek(sum(lengths), io.SEEK_CUR)
        info = zipfile.ZipInfo("this member")
        info.compress_size = self.packed
        if self.method == zipfile.ZIP_BZIP2:
            # zipfile would unpack gigabytes at once. bzip2 has checksums of its own.
            info.file_size = self.packed
            return stack.enter_context(bz2.BZ2File(_extracted(file, info, stack)))
        info.compress_type, info.file_size, info.CRC = self.method, self.size, self.crc
        return _extracted(file, info, stack)

    def piece(self, wanted: int) -> int:
        """How much may be read of it at a time."""
        return _LZMA_PIECE if self.method == zipfile.ZIP_LZMA else wanted


def _extracted(file: Any, info: zipfile.ZipInfo, stack: contextlib.ExitStack) -> IO[bytes]:
    return cast(IO[bytes], stack.enter_context(zipfile.ZipExtFile(file, "r", info)))


def _stated_count(file: IO[bytes]) -> int:
    """zipfile does not look at this, so damage could hide members without a word."""
    file.seek(max(file.seek(0, io.SEEK_END) - _END_SIZE - 0xFFFF, 0))  # A comment may follow.
    tail = file.read()
    start = tail.rfind(b"PK\5\6", 0, len(tail) - _END_SIZE + 4)
    return int.from_bytes(tail[start + 10 : start + 12], "little")


def members(file: IO[bytes]) -> Iterator[tuple[str, ZipMember]]:
    """Those that are not folders, with their names, in the directory's order."""
    with zipfile.ZipFile(file) as archive:
        infos, end = archive.infolist(), archive.start_dir
    if _stated_count(file) not in (len(infos) & 0xFFFF, 0xFFFF):  # That stands for any larger.
        raise zipfile.BadZipFile("its directory does not list all its members")
    rooms = {}
    for info in sorted(infos, key=lambda info: info.header_offset, reverse=True):
        rooms[info], end = max(end - info.header_offset, 0), min(end, info.header_offset)
    for info in infos:
        if not info.is_dir():
            sizes = info.header_offset, rooms[info], info.compress_size, info.file_size
            yield info.filename, ZipMember(*sizes, info.compress_type, info.flag_bits, info.CRC)
