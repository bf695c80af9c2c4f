"""The members of a tar or a zip."""

import bz2
import copy
import gzip
import lzma
import posixpath
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path
from typing import IO, Any

from gpucodec import validate
from gpucodec.dataset import names, tars
from gpucodec.dataset.sources import zips
from gpucodec.dataset.sources.entry import Entry
from gpucodec.errors import CodecError, TruncatedError
from gpucodec.formats.recognise import HEAD, format_of
from gpucodec.storage import Depot, Store

ONLY_LISTED = "it is in a compressed tar or a Parquet file, which must be unpacked first"
_ZIP = (b"PK\3\4", b"PK\5\6")
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x5d\0\0": lzma.open,
}
_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    gzip.BadGzipFile,
    UnicodeDecodeError,
    NotImplementedError,
)


def kept(depot: Depot, file: Path) -> dict[str, Any]:
    """The fields of the entries in a file that has been unpacked.

    They get a store of their own, by whose end an `Opener` knows that the file is not needed.
    """
    return {"store": copy.copy(depot.store), "path": depot.keep(file)}


def is_archive(store: Store, path: str) -> bool:
    """Whether a file is a tar or a zip, and not an image that one was appended to."""
    with store.open(path) as file:
        head = file.read(HEAD)
        if head[257:262] == b"ustar" or head.startswith(_ZIP):
            return True
        file.seek(0)
        with validate.foreign_errors("archive"):
            return not format_of(head) and any(head) and tarfile.is_tarfile(file)


def _unpacker(head: bytes) -> Callable[[IO[bytes]], Any] | None:
    if head[257:262] == b"ustar":
        return None
    return next((own for magic, own in _UNPACKERS.items() if head.startswith(magic)), None)


def members(store: Store, path: str, depot: Depot | None = None) -> Iterator[Entry]:
    """In `names.order`. A compressed tar is unpacked into `depot`, or else only listed."""
    status, head = store.status(path), store.read(path, 0, HEAD)
    if status is None:
        raise FileNotFoundError(store.describe(path))
    whole = Entry("", store, path, status.size, status.stamp)
    with validate.naming(store.describe(path)), validate.foreign_errors("archive", _ERRORS):
        if head.startswith(_ZIP) and head[257:262] != b"ustar":
            found = list(_zip_members(whole))
        elif unpack := _unpacker(head):
            found = _packed_tar_members(whole, unpack, depot)
        else:
            with store.open(path) as file:
                found = _tar_members(whole, file)
    found.sort(key=lambda entry: names.order(entry.name))
    for _, group in groupby(found, lambda entry: posixpath.dirname(entry.name)):
        latest: dict[str, Entry] = {}
        for entry in group:
            note = "replaced an earlier member of the same name, as on extraction"
            latest[entry.name] = entry._replace(note=note) if entry.name in latest else entry
        rivals = names.with_rivals(latest)
        for entry in latest.values():
            try:
                names.restorable(entry.name)
                yield entry._replace(rivalled=entry.name in rivals)
            except CodecError as error:
                yield entry._replace(error=str(error))


def _member_name(name: str) -> str:
    return posixpath.normpath(name.replace("\0", "\\0")).lstrip("/")


def _zip_members(whole: Entry) -> Iterator[Entry]:
    with whole.store.open(whole.path) as file:
        for name, own in zips.members(file):
            yield whole._replace(
                name=_member_name(name), size=own.size, member=own, packed=own.packed
            )


def _packed_tar_members(
    whole: Entry, unpack: Callable[[IO[bytes]], Any], depot: Depot | None
) -> list[Entry]:
    """Such a tar cannot be read at an offset."""
    with whole.store.open(whole.path) as file, unpack(file) as stream:
        if not depot:
            with tarfile.open(fileobj=stream, mode="r|", ignore_zeros=True) as archive:
                return [
                    whole._replace(
                        name=_member_name(m.name), size=m.size, offset=0, error=ONLY_LISTED
                    )
                    for m in archive
                    if not m.isdir()
                ]
        with depot.new_file() as path:
            with path.open("x+b") as plain:
                shutil.copyfileobj(stream, plain)
                share = whole.size / max(plain.tell(), 1)
                found = _tar_members(whole, plain)
            place = kept(depot, path)
    return [entry._replace(**place, packed=int(entry.size * share)) for entry in found]


def _tar_members(whole: Entry, file: IO[bytes]) -> list[Entry]:
    found: list[Entry] = []
    places: dict[str, tuple[int, int]] = {}  # In `found`, and in which of the joined archives.
    for member in (scan := tars.Scan(file)):
        if member.isdir():
            continue
        name = _member_name(member.name)
        comment = member.pax_headers.get("comment", "")
        entry = whole._replace(
            name=name, size=member.size, offset=member.offset_data, comment=comment
        )
        if member.islnk() or member.issym():
            base = posixpath.dirname(name) if member.issym() else ""
            target = places.get(_member_name(posixpath.join(base, member.linkname)))
            missing = entry._replace(error="it links to no earlier member")
            entry = found[target[0]]._replace(name=name, comment="") if target else missing
        elif not member.isfile() or member.issparse():
            entry = entry._replace(error="it is not a regular file")
        index, archive = places.get(name, (0, scan.joins))
        if archive != scan.joins:  # Another archive's member is no earlier version of this one.
            stem, suffix = posixpath.splitext(name)
            found[index] = found[index]._replace(
                name=f"{stem}~{archive + 1}{suffix}",
                note="got a number, since a later one of the joined archives has the same name",
            )
        places[name] = len(found), scan.joins
        found.append(entry)
    if scan.damage:
        raise TruncatedError(f"the tar cannot be read whole: {scan.damage}")
    return found
