"""Where one file's bytes are, and the reading of them."""

import contextlib
import hashlib
import io
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

from gpucodec.dataset.sources.zips import ZipMember
from gpucodec.errors import CodecError, TruncatedError
from gpucodec.storage import Store
from gpucodec.storage.protocol import Fetched

PIECE = 1 << 22
_MISSING = "the file is missing"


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
    member: ZipMember | None = None
    rivalled: bool = False  # See names.with_rivals.
    error: str = ""  # Why it cannot be read.
    packed: int | None = None  # About how many bytes it takes in a compressed archive.
    comment: str = ""  # Of a tar member, in its PAX header.
    metadata: dict[str, str] | None = None  # Of its Parquet file, to be kept in its record.
    note: str = ""  # What the user should know of it.
    data: Fetched = None  # As it is stored, so a zip's member is yet to be unpacked.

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
        if self.data is not None and not self.member:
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
        member = self.member
        if isinstance(self.data, bytes):
            file: IO[bytes] = io.BytesIO(self.data)
        else:
            file = stack.enter_context(self.store.open(self.path))
            if start := member.start if member else self.offset:
                file.seek(start)
        return (member.unpacked(file, stack), member.piece(size)) if member else (file, size)


def digest(pieces: Iterable[bytes]) -> str:
    """SHA-256, as `sha256sum` prints it."""
    state = hashlib.sha256()
    for piece in pieces:
        state.update(piece)
    return state.hexdigest()
