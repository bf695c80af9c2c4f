"""A shard's members, each of which describes itself, and where any record's output is."""

import hashlib
import json
import tarfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from gpucodec import validate
from gpucodec.dataset import names, tars
from gpucodec.dataset.manifest import Record, ill_typed
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.sources.entry import MissingError
from gpucodec.errors import CodecError, CorruptError, TruncatedError
from gpucodec.storage import Store

# What a member says of itself. Nothing here may depend on when or where the run was made.
_DESCRIBED = (
    "name",
    "size",
    "sha256",
    "settings",
    "kept",
    "why",
    "output_sha256",
    "psnr",
    "format",
    "orientation",
    "source_size",
    "filter",
    "label",
    "metadata",
    "replaces",
)
PLACE = ("output", "member", "header", "offset")  # The fields that say where an output is.
_PREFIX = "gpucodec "
_compact = json.JSONEncoder(separators=(",", ":")).encode


class Member(NamedTuple):
    """One member of a shard, as its header gives it."""

    place: Record  # The fields of PLACE, and "bytes".
    description: Record  # Empty in a shard of manifest version 1.

    @property
    def key(self) -> str:
        """Names the member among all shards."""
        return key_of(self.place)


def key_of(record: Record) -> str:
    """The `Member.key` of a record's output."""
    return f"{record['output']}/{record['member']}"


def description_of(record: Record) -> Record:
    """What a record's member says of itself."""
    return {key: record[key] for key in _DESCRIBED if key in record}


def heading_of(record: Record) -> tars.Heading:
    """The description is a PAX comment, which every tar ignores without a word."""
    text = _compact(description_of(record))
    return record["member"], record["bytes"], f"{_PREFIX}{zlib.crc32(text.encode()):08x} {text}"


def room_of(record: Record) -> int:
    """The bytes that a record takes in its shard; 0 until its header has been found."""
    if "header" not in record:
        return 0
    return int(record["offset"] - record["header"] + tars.padded(record["bytes"]))


def scan(store: Store, shard: str) -> tuple[list[Member], str]:
    """The members that can be found, and the shard's damage, if any."""
    found, damage = [], ""
    with store.open(shard) as file:
        for info in (reader := tars.Scan(file)):
            place = {"output": shard, "bytes": info.size, "member": info.name}
            place |= {"header": info.offset, "offset": info.offset_data}
            description = description_in(comment := info.pax_headers.get("comment", ""), place)
            # A header of several blocks holds a description, or else a name that needs them.
            plain = info.name.isascii() and len(info.name) <= tarfile.LENGTH_NAME
            due = comment or (
                plain and info.offset_data - info.offset > tars.BLOCK and info.size >> 33 == 0
            )
            if (due and not description) or not info.isfile():
                damage = damage or f"the header of {info.name} is damaged"
            else:
                found.append(Member(place, description))
    return found, reader.damage or damage


def description_in(comment: str, place: Record) -> Record:
    """What a PAX comment says of the member at `place`; nothing unless it is ours, and sound."""
    check, _, text = comment.removeprefix(_PREFIX).partition(" ")
    try:
        sound = check == f"{zlib.crc32(text.encode()):08x}"
        description = description_of(json.loads(text)) if sound else {}
    except (ValueError, TypeError, RecursionError):
        return {}
    return {} if ill_typed(description | place) else description


def stored_at(store: Store, record: Record) -> Entry:
    """Where a record's output is."""
    try:
        path = names.checked(record["output"])
    except CodecError as error:
        return Entry(record["name"], store, "", offset=0, error=str(error))
    return Entry(record["name"], store, path, record["bytes"], offset=record.get("offset"))


def checked_pieces(entry: Entry, record: Record) -> Iterator[bytes]:
    """An output's bytes. At their end, raises CorruptError unless they are the record's."""
    state = hashlib.sha256()
    for piece in entry.pieces():
        state.update(piece)
        yield piece
    if state.hexdigest() != record["output_sha256"]:
        raise CorruptError(f"{record['output']} is damaged: the hash does not match the manifest")


def is_intact(store: Store, record: Record, fetched: Entry | None = None) -> bool:
    """Whether a record's output is in place, with its hash. Raises if that cannot be told."""
    entry = fetched or stored_at(store, record)
    try:
        with validate.naming(store.describe(entry.path)):
            return not entry.error and all(checked_pieces(entry, record))
    except (MissingError, CorruptError, TruncatedError):
        return False
