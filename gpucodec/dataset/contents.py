"""Lists what is stored at a path: by its manifest if it has one, and otherwise by looking."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpucodec.dataset import manifest, names, outputs, sources
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.sources import Entry
from gpucodec.errors import CorruptError, OptionError
from gpucodec.formats.recognise import has_image_suffix


class Item(NamedTuple):
    """One stored file, under its source's name."""

    name: str
    entry: Entry
    is_image: bool
    record: Record  # Empty without a manifest.

    def pieces(self) -> Iterator[bytes]:
        """Its bytes. At their end, raises CodecError if they are not those that were written."""
        state = hashlib.sha256()
        for piece in self.entry.pieces():
            state.update(piece)
            yield piece
        if self.record and state.hexdigest() != self.record.get("output_sha256"):
            raise CorruptError(
                f"{self.record.get('output')} is damaged: the hash does not match the manifest"
            )

    def read(self) -> bytes:
        return b"".join(self.pieces())


def items(path: Path, skip: Path | None = None) -> Iterator[Item]:
    """A source that failed is listed too, with its entry's `error` set."""
    if not path.exists():
        raise OptionError(f"{path} does not exist")
    if path.is_dir() and manifest.header(path):
        return (_recorded(path, record) for record in manifest.records(path))
    return _found(path, skip)


def _recorded(folder: Path, record: Record) -> Item:
    if "output" in record:
        return Item(
            record["name"], outputs.stored_at(folder, record), record["kept"] != "copied", record
        )
    return Item(
        record["name"],
        Entry(record["name"], "", error=f"it was not compressed: {record['error']}"),
        False,
        record,
    )


def _found(path: Path, skip: Path | None) -> Iterator[Item]:
    for entry in sources.entries(path, skip):
        folder, _, base = entry.name.rpartition("/")
        if base == names.MANIFEST or names.STATE in folder.split("/"):
            continue
        if re.fullmatch(r"shard-\d+\.tar", base) and entry.offset is None and entry.member is None:
            prefix = folder + "/" * bool(folder)
            yield from (
                item._replace(name=prefix + item.name) for item in _found(Path(entry.path), None)
            )
        else:
            name = entry.name.removesuffix(".gpc") if len(base) > 4 else entry.name
            yield Item(
                name,
                entry,
                has_image_suffix(entry.name)
                or (entry.path == str(path) and entry.offset is entry.member),
                {},
            )
