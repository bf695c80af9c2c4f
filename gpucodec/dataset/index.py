"""What a destination holds: its manifest, and the journal of a run that has not finished.

A batch of outputs is committed in three durable steps. Its records go into a new part of the
journal, the outputs get their names, and a mark confirms the part. Only then are they reported. A
part without its mark counts for the records whose outputs have their hashes; for the others, the
earlier records and outputs still stand.
"""

import contextlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, groupby
from operator import itemgetter

from gpucodec.dataset import manifest, members, names, release1, tars
from gpucodec.dataset.manifest import VERSION, VERSION_KEY, Manifest, Record
from gpucodec.dataset.names import MANIFEST
from gpucodec.dataset.sorting import sorted_on_disk
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.errors import CorruptError
from gpucodec.storage import Store, Unnamed
from gpucodec.storage.protocol import STATE

name_of = itemgetter("name")
_PART = re.compile(r"journal-[0-9]+\.(jsonl|done)")


def removal(name: str) -> Record:
    """The change that removes a record."""
    return {"name": name, "error": "", "removed": True}


def in_order(records: Iterable[Record]) -> Iterator[Record]:
    """Sorted, with only the last record of each name."""
    ordered = sorted_on_disk(records, lambda record: names.order(record["name"]))
    return (list(versions)[-1] for _, versions in groupby(ordered, name_of))


class Index:
    """The records of a destination.

    Attributes
    ----------
    header : dict
        Of the latest run; empty if there was none, or if it is lost.
    damage : str
        Once `check` has found some. From then on, `records` gives those that are left.
    """

    def __init__(self, store: Store, scratch: str = "") -> None:
        self.store, self._scratch = store, scratch
        self.damage = ""
        self._damaged: list[Manifest] = []
        self._load()

    def _load(self) -> None:
        store = self.store
        try:
            state = set(store.listing(STATE)[0])
        except (FileNotFoundError, NotADirectoryError):
            state = set()
        self._state = sorted(f"{STATE}/{name}" for name in state if _PART.fullmatch(name))
        self._parts = [Manifest(store, name) for name in self._state if name.endswith(".jsonl")]
        self._manifest = Manifest(store, MANIFEST) if store.status(MANIFEST) else None
        self._old_journal = None
        self.header: Record = {}
        with contextlib.suppress(CorruptError):  # `check` and `records` report it.
            if first := self._manifest or next(iter(self._parts), None):
                self.header = first.header()
        if release1.JOURNAL.rpartition("/")[2] in state:
            self._state.append(release1.JOURNAL)
            journal = Manifest(store, release1.JOURNAL, torn=True)
            with contextlib.suppress(CorruptError):  # It was killed before its first line.
                if self.header.get(VERSION_KEY) != VERSION:
                    self.header, self._old_journal = journal.header(), journal

    @property
    def exists(self) -> bool:
        """Whether any run has written here."""
        return bool(self._manifest or self._parts or self._old_journal)

    @property
    def is_current(self) -> bool:
        """Whether the manifest is of the present version."""
        return self.header.get(VERSION_KEY) == VERSION

    @property
    def finished(self) -> bool:
        """Whether the latest run came to its end."""
        return not self._state and bool(self.header.get("finished", True))

    @property
    def settled(self) -> Manifest | None:
        """The manifest, if it alone has all the records."""
        return self._manifest if self.header and self.finished else None

    def check(self) -> None:
        """Look for damage, so that `records` raises no CorruptError."""
        for own in filter(None, (self._manifest, self._old_journal, *self._parts)):
            try:
                own.check()
            except CorruptError as error:
                self.damage = self.damage or str(error)
                self._damaged.append(own)
        if self._parts and not self._manifest:
            self.damage = self.damage or f"{self.store.describe(MANIFEST)} is missing"

    def records(self, changes: Iterable[Record] = ()) -> Iterator[Record]:
        """Every source's latest record, in `names.order`; `changes`, in any order, are later."""
        records = self._read(self._manifest)
        if self._old_journal:
            records = release1.merged(self.store, partial(self._read, self._old_journal), records)
        later = in_order(chain(self._journalled(), changes))
        for new, old in names.join(later, name_of, records, name_of):
            if not (new and new.get("removed")):
                yield new or old or {}

    def _read(self, own: Manifest | None) -> Iterator[Record]:
        if own in self._damaged:
            return in_order(own.sound_records(self.header.get(VERSION_KEY, 1)))
        return own.records() if own else iter(())

    def _journalled(self) -> Iterator[Record]:
        state = set(self._state)
        for part in self._parts:
            if _mark_of(part.name) in state:
                for record in self._read(part):
                    record.pop("staged", None)
                    record.pop("obsolete", None)
                    yield record
                continue
            for record, entry in fetching(self.store, self._read(part), self._staged_output):
                if not record.pop("staged", False) or members.is_intact(self.store, record, entry):
                    yield record

    def _staged_output(self, record: Record) -> Entry | None:
        return members.stored_at(self.store, record) if record.get("staged") else None

    def rewrite(
        self, header: Record, changes: Iterable[Record] = (), *, finish: bool = False
    ) -> None:
        """Fold the journal and `changes` into a new manifest.

        With `finish`, it says that the run has come to its end.
        """
        store, sizes = self.store, Counter[str]()
        found: Record = {}  # What the header says of its records.

        def records() -> Iterator[Record]:
            for record in self.records(changes):
                if obsolete := record.pop("obsolete", None):
                    store.delete(obsolete)
                if "member" in record:
                    sizes[record["output"]] += members.room_of(record)
                if "label" in record:
                    found["has_labels"] = True
                yield record

        def described() -> Record:
            # A shard that is more or less than its records gets no size. So its headers are read
            # by whoever comes next, even if it has been pruned to that size by then.
            shards = {}
            for name, room in sorted(sizes.items()):
                status = store.status(name) if names.shard_number(name) is not None else None
                shards[name] = (
                    status.size if status and status.size == room + len(tars.END) else None
                )
            return manifest.settings_of(header) | found | {"finished": finish, "shards": shards}

        if self._manifest in self._damaged:
            keep_copy(store, MANIFEST)
        manifest.write(staged := store.stage(), described, records(), self._scratch)
        store.put(MANIFEST, staged)
        # A journal that outlives this says nothing new, until the next change. Parts go before
        # their marks, so that none is taken for unconfirmed.
        for marks in (False, True) if self._state else ():
            for name in self._state:
                if name.endswith(".done") == marks:
                    store.delete(name)
            store.flush()
        self.damage, self._damaged = "", []
        self._load()

    def commit(self, records: Sequence[Record], outputs: Sequence[tuple[Unnamed, str]]) -> None:
        """Publish closed objects under prepared names, with their records, durably.

        A record whose output is among them has "staged" set. Its "obsolete" names a file to delete.
        """
        store, name = self.store, f"{STATE}/journal-{len(self._parts):09d}.jsonl"
        ordered = sorted(records, key=lambda record: names.order(record["name"]))
        header: Record = manifest.settings_of(self.header) | {"shards": {}}
        manifest.write(part := store.stage(), lambda: header, ordered, self._scratch)
        (mark := store.stage()).close()
        store.put(name, part)
        self._parts.append(Manifest(store, name))
        self._state.append(name)
        for staged, output in outputs:
            store.publish(staged, output)
        store.flush()
        if obsolete := [record["obsolete"] for record in records if "obsolete" in record]:
            for output in obsolete:
                store.delete(output)
            store.flush()
        store.publish(mark, _mark_of(name))
        self._state.append(_mark_of(name))
        store.flush()


def _mark_of(part: str) -> str:
    return part.removesuffix(".jsonl") + ".done"


def keep_copy(store: Store, name: str) -> str:
    """Before a damaged file is replaced: what cannot be understood of it may yet be of use."""
    copies = (name + names.DAMAGED + f".{n}" * (n > 1) for n in range(1, 1 << 30))
    copy, staged = next(own for own in copies if not store.status(own)), store.stage()
    with store.open(name) as file:
        while piece := file.read(1 << 22):
            staged.write(piece)
    store.put(copy, staged)
    return copy
