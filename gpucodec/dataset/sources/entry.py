"""Where one file's bytes are, and the reading of them."""

import bz2
import contextlib
import copy
import hashlib
import os
import weakref
import zipfile
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import IO, NamedTuple

from gpucodec.errors import CodecError, TruncatedError
from gpucodec.storage import Store
from gpucodec.storage.protocol import Fetched

PIECE = 1 << 22
_MISSING = "the file is missing"
_LZMA_PIECE = 1 << 12  # zipfile unpacks all that it reads, and LZMA may grow 7,000-fold.


class UnreadableError(CodecError):
    """A file's bytes cannot be had. It says nothing of what they are."""


class MissingError(UnreadableError):
    """A file is certainly not there."""


class Entry(NamedTuple):
    """One file. It may be sent to another machine that shares the storage."""

    name: str
    store: Store
    path: str  # In the store.
    size: int = 0
    stamp: int = 0  # Changes when the file may have.
    offset: int | None = None  # Within a tar, or what an archive was unpacked to.
    member: int | None = None  # Within a zip.
    rivalled: bool = False  # See names.with_rivals.
    error: str = ""  # Why it cannot be read.
    packed: int | None = None  # About how many bytes it takes in a compressed archive.
    comment: str = ""  # Of a tar member, in its PAX header.
    metadata: dict[str, str] | None = None  # Of its Parquet file, to be kept in its record.
    note: str = ""  # What the user should know of it.
    data: Fetched = None

    @property
    def in_archive(self) -> bool:
        return self.offset is not None or self.member is not None

    @property
    def is_root(self) -> bool:
        """Whether it is the very file that the user named."""
        return not (self.path or self.in_archive)

    def pieces(self, size: int = PIECE) -> Iterator[bytes]:
        """Its bytes, so many at a time. Any failure to read is a CodecError."""
        if self.error:
            raise UnreadableError(self.error)
        if isinstance(self.data, FileNotFoundError):
            raise MissingError(_MISSING)
        if self.data is not None:
            yield from (self.data[at : at + size] for at in range(0, len(self.data), size))
            return
        left = None if self.offset is None else self.size
        try:
            with contextlib.ExitStack() as stack:
                file, size = self._open(stack, min(size, max(self.size + 1, 1 << 16)))
                while piece := file.read(size if left is None else min(size, left)):
                    left = None if left is None else left - len(piece)
                    yield piece
        except (FileNotFoundError, NotADirectoryError):
            raise MissingError(_MISSING) from None
        except OSError as error:
            raise UnreadableError(f"the file cannot be read: {error.strerror or error}") from error
        except MemoryError:
            raise
        except Exception as error:  # zipfile and its decompressors have no common base.
            raise UnreadableError(f"the archive's member cannot be read: {error}") from error
        if left:
            raise TruncatedError("the archive is truncated")

    def read(self) -> bytes:
        return b"".join(self.pieces(max(self.size + 1, PIECE)))

    def _open(self, stack: contextlib.ExitStack, size: int) -> tuple[IO[bytes], int]:
        """The file, and how much may be read of it at a time."""
        if self.member is None:
            file = stack.enter_context(self.store.open(self.path))
            if self.offset:
                file.seek(self.offset)
            return file, size
        archive = open_zip(self.store, self.path, self.stamp)
        info = archive.infolist()[self.member]
        if info.compress_type == zipfile.ZIP_BZIP2:
            # zipfile would unpack gigabytes at once. bzip2 has checksums of its own.
            raw = copy.copy(info)
            raw.compress_type, raw.file_size = zipfile.ZIP_STORED, info.compress_size
            del raw.CRC
            return stack.enter_context(bz2.BZ2File(stack.enter_context(archive.open(raw)))), size
        is_lzma = info.compress_type == zipfile.ZIP_LZMA
        return stack.enter_context(archive.open(info)), _LZMA_PIECE if is_lzma else size


class _Zip:
    """A key that is equal for one unchanged zip, in one process, however its store was made."""

    def __init__(self, store: Store, path: str, stamp: int) -> None:
        self.store, self.path = store, path
        self._key = (store.describe(path), stamp, os.getpid())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Zip) and self._key == other._key


@lru_cache(4)
def _opened(key: _Zip) -> zipfile.ZipFile:
    with contextlib.ExitStack() as stack:
        archive = zipfile.ZipFile(stack.enter_context(key.store.open(key.path)))
        weakref.finalize(archive, stack.pop_all().close)
    return archive


def open_zip(store: Store, path: str, stamp: int) -> zipfile.ZipFile:
    """The latest zips stay open, since reading a directory takes long."""
    return _opened(_Zip(store, path, stamp))


def digest(pieces: Iterable[bytes]) -> str:
    """SHA-256, as `sha256sum` prints it."""
    state = hashlib.sha256()
    for piece in pieces:
        state.update(piece)
    return state.hexdigest()
