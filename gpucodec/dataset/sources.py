"""Lists the files of a folder, a tar or a zip, in the order of `names.order`, and opens them."""

import gzip
import io
import lzma
import os
import posixpath
import shutil
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import IO, Any, NamedTuple

from gpucodec import validate
from gpucodec.dataset import names
from gpucodec.errors import CodecError, TruncatedError
from gpucodec.formats.recognise import HEAD, format_of


class Entry(NamedTuple):
    """Where one file's bytes are. It may be sent to another machine that shares the storage."""

    name: str
    path: str
    size: int = 0
    stamp: int = 0  # Changes when the file may have.
    offset: int | None = None  # Within a tar.
    member: int | None = None  # Within a zip.
    rivalled: bool = False  # See names.with_rivals.
    error: str = ""  # Why it cannot be read.

    def pieces(self, size: int = 1 << 22) -> Iterator[bytes]:
        """Its bytes, so many at a time. Any failure to read is a CodecError."""
        if self.error:
            raise CodecError(self.error)
        left = None if self.offset is None else self.size
        try:
            with self._open() as file:
                while piece := file.read(size if left is None else min(size, left)):
                    left = None if left is None else left - len(piece)
                    yield piece
        except FileNotFoundError:
            raise CodecError("the file is missing") from None
        except OSError as error:
            raise CodecError(f"the file cannot be read: {error.strerror or error}") from error
        except Exception as error:  # zipfile and its decompressors have no common base.
            raise CodecError(f"the archive's member cannot be read: {error}") from error
        if left:
            raise TruncatedError("the archive is truncated")

    def read(self) -> bytes:
        return b"".join(self.pieces(max(self.size + 1, 1 << 16)))

    def _open(self) -> IO[bytes]:
        if self.member is not None:
            archive = _open_zip(self.path, self.stamp, os.getpid())
            return archive.open(archive.infolist()[self.member])
        file = io.BufferedReader(io.FileIO(self.path))
        file.seek(self.offset or 0)
        return file


@lru_cache(1)
def _open_zip(path: str, stamp: int, process: int) -> zipfile.ZipFile:
    return zipfile.ZipFile(path)


def _stamp(status: os.stat_result) -> int:
    return max(status.st_mtime_ns, status.st_ctime_ns)


def _unreadable(name: str, path: str, error: OSError) -> Entry:
    return Entry(name, path, error=f"it cannot be read: {error.strerror}")


def walk(
    folder: str, skipped: frozenset[tuple[int, int]] = frozenset(), prefix: str = ""
) -> Iterator[Entry]:
    """Links are followed, except to a folder above them or in `skipped`, by device and inode."""
    try:
        status = os.stat(folder)
        if (status.st_dev, status.st_ino) in skipped:
            return
        files: list[str] = []
        folders: list[str] = []
        with os.scandir(folder) as listing:
            for item in listing:
                (
                    folders
                    if (os.path.isdir(item) if item.is_symlink() else item.is_dir())
                    else files
                ).append(item.name)
    except OSError as error:
        yield _unreadable(prefix + "*", folder, error)
        return
    rivals = names.with_rivals(files)
    for name in sorted(files, key=posixpath.splitext):
        path = f"{folder}/{name}"
        try:
            own = os.stat(path)
        except OSError as error:
            yield _unreadable(prefix + name, path, error)
            continue
        fault = "" if stat.S_ISREG(own.st_mode) else "it is not a regular file"
        yield Entry(
            prefix + name, path, own.st_size, _stamp(own), None, None, name in rivals, fault
        )
    for name in sorted(folders):
        yield from walk(
            f"{folder}/{name}", skipped | {(status.st_dev, status.st_ino)}, f"{prefix}{name}/"
        )


def is_archive(path: Path) -> bool:
    """Whether a file is a tar or a zip, and not an image that one was appended to."""
    with path.open("rb") as file:
        head = file.read(HEAD)
    if head[257:262] == b"ustar" or head.startswith((b"PK\3\4", b"PK\5\6")):
        return True
    with validate.foreign_errors("archive"):
        return not format_of(head) and any(head) and tarfile.is_tarfile(path)


def _tar_members(path: Path, stamp: int, scratch: Path | None) -> list[Entry]:
    entries: dict[str, Entry] = {}
    with tarfile.open(path) as archive:
        stream: Any = archive.fileobj
        if not isinstance(stream, io.BufferedReader) and scratch:  # Compressed: no random access.
            stream.seek(0)
            with (scratch / "source.tar").open("wb") as plain:
                shutil.copyfileobj(stream, plain)
            return _tar_members(scratch / "source.tar", stamp, None)
        while (member := archive.next()) is not None:
            archive.members.clear()  # type: ignore[attr-defined]
            name = _member_name(member.name)
            entry = Entry(name, str(path), member.size, stamp, member.offset_data)
            if member.islnk() or member.issym():
                base = posixpath.dirname(name) if member.issym() else ""
                target = entries.get(_member_name(posixpath.join(base, member.linkname)))
                entry = (
                    target._replace(name=name)
                    if target
                    else entry._replace(error="it links to no earlier member")
                )
            elif not member.isfile() or member.issparse():
                entry = entry._replace(error="it is not a regular file")
            if not member.isdir():
                entries[name] = entry
        stream.seek(archive.offset)
        if stream.read(512) != bytes(512):
            raise TruncatedError("the tar is truncated or damaged")
    return list(entries.values())


def _member_name(name: str) -> str:
    return posixpath.normpath(name).lstrip("/")


def members(path: Path, scratch: Path | None = None) -> Iterator[Entry]:
    """A compressed tar is first unpacked into `scratch`."""
    stamp = _stamp(path.stat())
    with (
        validate.naming(str(path)),
        validate.foreign_errors(
            "archive",
            (
                tarfile.TarError,
                zipfile.BadZipFile,
                EOFError,
                zlib.error,
                lzma.LZMAError,
                gzip.BadGzipFile,
            ),
        ),
    ):
        if not tarfile.is_tarfile(path):
            listing = enumerate(_open_zip(str(path), stamp, os.getpid()).infolist())
            found = [
                Entry(_member_name(m.filename), str(path), m.file_size, stamp, member=i)
                for i, m in listing
                if not m.is_dir()
            ]
        else:
            found = _tar_members(path, stamp, scratch)
    found.sort(key=lambda entry: names.order(entry.name))
    for _, group in groupby(found, lambda entry: posixpath.dirname(entry.name)):
        latest = {entry.name: entry for entry in group}  # As on extraction, a later copy wins.
        rivals = names.with_rivals(latest)
        for entry in latest.values():
            try:
                yield entry._replace(name=names.checked(entry.name), rivalled=entry.name in rivals)
            except CodecError as error:
                yield entry._replace(error=str(error))


def entries(source: Path, skip: Path | None = None, scratch: Path | None = None) -> Iterator[Entry]:
    """The files of a folder, less the folder `skip`; the members of an archive; or one file."""
    if source.is_dir():
        skipped = [skip.stat()] if skip else []
        return walk(str(source), frozenset((status.st_dev, status.st_ino) for status in skipped))
    if is_archive(source):
        return members(source, scratch)
    status = source.stat()
    return iter([Entry(source.name, str(source), status.st_size, _stamp(status))])
