"""Lists what is stored at a place: by its manifest if it has one, and otherwise by looking."""

import posixpath
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from gpucodec.dataset import members, names, recovery, sources
from gpucodec.dataset.index import Index
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.sources import Entry, Opener, archives
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.errors import CorruptError
from gpucodec.formats.recognise import has_image_suffix
from gpucodec.storage import LocalDepot, Store
from gpucodec.storage.protocol import STATE

UNFINISHED = "the last run did not finish; run compress again"
REBUILD = "compress rebuilds it, even from an empty source"


class Item(NamedTuple):
    """One stored file, under its source's name."""

    name: str
    entry: Entry
    is_image: bool
    record: Record  # Empty where nothing describes it.

    def pieces(self) -> Iterator[bytes]:
        """Its bytes. At their end, raises CodecError if they are not those that were written."""
        described = "output" in self.record
        return members.checked_pieces(self.entry, self.record) if described else self.entry.pieces()

    def read(self) -> bytes:
        return b"".join(self.pieces())


class Contents:
    """With `salvage`, a damaged manifest is a `fault`, and not an error.

    A compressed tar can be read only with a `scratch` folder. The folder `skip` is left out.
    """

    def __init__(
        self, store: Store, *, salvage: bool = False, scratch: str = "", skip: Store | None = None
    ) -> None:
        self._store, self._skip = store, skip
        self._depot = LocalDepot(scratch) if scratch else None
        index = Index(store) if sources.status_of(store).kind == "folder" else None
        self.index = index if index and index.exists else None
        if self.index and salvage:
            self.index.check()

    @property
    def fault(self) -> str:
        """Why these may not be all the files."""
        if self.index and self.index.damage:
            return f"{self.index.damage}; {REBUILD}"
        return UNFINISHED if self.index and not self.index.finished else ""

    def items(self) -> Iterator[Item]:
        """A source that failed is listed too, with its entry's `error` set."""
        if not self.index:
            yield from self._found()
            return
        try:
            for record in self.index.records(self._corrections(self.index)):
                yield recorded(self._store, record)
        except CorruptError as error:
            raise CorruptError(f"{error}; {REBUILD}") from error

    @staticmethod
    def _corrections(index: Index) -> Iterator[Record]:
        if index.damage:
            yield from recovery.in_files(index)
        if index.damage or (index.is_current and not index.finished):
            yield from recovery.in_shards(index, recovery.suspects(index))

    def _found(self) -> Iterator[Item]:
        latest: dict[str, Item] = {}  # Of the members of one folder's shards.
        folder = ""
        for entry in sources.entries(self._store, self._skip, Opener(self._depot)):
            own, _, base = entry.name.rpartition("/")
            if own != folder:
                yield from _in_order(latest)
                latest, folder = {}, own
            if base.partition(names.DAMAGED)[0] == names.MANIFEST or STATE in own.split("/"):
                continue
            if names.shard_number(base) is None or entry.in_archive:
                yield _unrecorded(entry)
                continue
            for member in archives.members(entry.store, entry.path, self._depot):
                item = _unrecorded(member)
                name = posixpath.join(own, item.name)
                # Members that describe nothing may share a name, and are no versions of one file.
                latest[name if item.record else f"{name}\0{base}"] = item._replace(name=name)
        yield from _in_order(latest)


def fetched_items(store: Store, items: Iterable[Item]) -> Iterator[Item]:
    """The same, for one who will read them all."""
    return (own._replace(entry=entry) for own, entry in fetching(store, items, lambda i: i.entry))


def _in_order(items: dict[str, Item]) -> list[Item]:
    return sorted(items.values(), key=lambda item: names.order(item.name))


def recorded(store: Store, record: Record) -> Item:
    """What a manifest's record stands for."""
    name = record["name"]
    if "output" in record:
        return Item(name, members.stored_at(store, record), record["kept"] != "copied", record)
    error = f"it was not compressed: {record['error']}"
    return Item(name, Entry(name, store, name, error=error), False, record)


def _unrecorded(entry: Entry) -> Item:
    place = {"output": entry.name, "bytes": entry.size}
    if description := members.description_in(entry.comment, place):
        return Item(
            description["name"], entry, description["kept"] != "copied", description | place
        )
    name = (
        entry.name if entry.name.rpartition("/")[2] == ".gpc" else entry.name.removesuffix(".gpc")
    )
    return Item(name, entry, has_image_suffix(entry.name) or entry.is_root, {})
