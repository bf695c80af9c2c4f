"""Decides, for each name in the sources or in the index, what is left to do."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from gpucodec.dataset import members, names, policy
from gpucodec.dataset.index import Index, name_of
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs import Change
from gpucodec.dataset.shuffling import Pair, shuffled
from gpucodec.dataset.sources import Entry, digest
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.dataset.transcode import Outcome, Settings, Task
from gpucodec.errors import CodecError

Mapper = Callable[[Iterable[Sequence[Task]]], Iterator[list[Outcome]]]
# A batch of tasks is large enough to pay for its sending, and small enough to share out evenly.
_TASK_BYTES, _TASK_FILES, _PLANNED_FILES = 4 << 20, 32, 256
_EXCLUDED = "left out by --exclude, so not to be deleted"
_WITNESSES = 64  # Images that are hashed to tell whether a source is the one of an earlier run.


class _Planned(NamedTuple):
    name: str
    entry: Entry | None
    earlier: Record | None
    step: Outcome | Task  # What is settled already, or what a worker must do.


class Planner:
    """`listing` gives the sources, and `settings.root` says where they are."""

    def __init__(
        self,
        index: Index,
        listing: Callable[[], Iterator[Entry]],
        settings: Settings,
        *,
        overwrite: bool,
        forget_missing: bool,
        shuffle: int | None = None,
    ) -> None:
        self._index, self._listing, self._settings = index, listing, settings
        self._overwrite, self._forget_missing = overwrite, forget_missing
        self._shuffle = shuffle
        self._latest: tuple[str, int | None] = "", None  # An output's name and size.
        self._familiar: bool | None = None

    def changes(self, mapper: Mapper, begin: Callable[[], None]) -> Generator[Change, None, None]:
        """In order, or shuffled. `begin` is called before any work is given out."""
        plans: deque[list[_Planned]] = deque()

        def batches() -> Iterator[list[Task]]:
            for part in self._parts():
                plans.append(part)
                if tasks := [planned.step for planned in part if isinstance(planned.step, Task)]:
                    begin()
                yield tasks

        for outcomes in mapper(batches()):
            made = iter(outcomes)
            for name, entry, earlier, step in plans.popleft():
                yield Change(name, entry, earlier, next(made) if isinstance(step, Task) else step)

    def _pairs(self) -> Iterator[tuple[Entry | None, Record | None]]:
        return names.join(self._listing(), lambda entry: entry.name, self._index.records(), name_of)

    def _parts(self) -> Iterator[list[_Planned]]:
        part: list[_Planned] = []
        size, tasks, exclude = 0, 0, self._settings.exclude
        pairs: Iterator[Pair] = (
            Pair(entry.name if entry else name_of(earlier or {}), entry, earlier)
            for entry, earlier in self._pairs()
        )
        pairs = pairs if self._shuffle is None else shuffled(pairs, self._shuffle)
        for (name, entry, earlier), stored in fetching(self._index.store, pairs, self._to_hash):
            step: Outcome | Task
            if entry and exclude and policy.is_excluded(name, exclude):
                entry, step = None, self._without_source(earlier or {}, stored)
                step = step._replace(note=_EXCLUDED)
            elif entry:
                step = self._with_source(entry, earlier, stored)
            else:
                step = self._without_source(earlier or {}, stored)
            part.append(_Planned(name, entry, earlier, step))
            if isinstance(step, Task):
                size, tasks = size + step.entry.size, tasks + 1
            if size >= _TASK_BYTES or tasks == _TASK_FILES or len(part) == _PLANNED_FILES:
                yield part
                part, size, tasks = [], 0, 0
        yield part

    def _to_hash(self, pair: Pair) -> Entry | None:
        """The earlier output, if `_in_place` will read it."""
        earlier = pair.earlier
        if not (self._overwrite and earlier and "output" in earlier):
            return None
        is_read = not pair.entry or self._settings.policy.stands_by(earlier, True)
        return members.stored_at(self._index.store, earlier) if is_read else None

    def _without_source(self, earlier: Record, stored: Entry | None) -> Outcome:
        """Its output may now be the only copy, so only the user can have it forgotten."""
        if "output" not in earlier:
            return Outcome(None)
        record = {key: value for key, value in earlier.items() if key != "error"}
        if self._in_place(earlier, stored):
            return Outcome(record)
        if self._forget_missing:
            return Outcome(None, note="forgotten, since neither it nor its source is there")
        return Outcome(
            record,
            error=f"{earlier['output']} is missing or damaged, and the source is gone; put either "
            "back, or give --forget-missing",
        )

    def _with_source(
        self, entry: Entry, earlier: Record | None, stored: Entry | None
    ) -> Outcome | Task:
        if not earlier or "output" not in earlier:
            return Task(entry, earlier)
        current = self._settings.policy.stands_by(earlier, self._overwrite)
        usable = current and self._in_place(earlier, stored)
        root = earlier.get("root")
        same_root = root == self._settings.root
        unchanged = (earlier["size"], earlier.get("stamp")) == (entry.size, entry.stamp)
        if usable and same_root and unchanged and "error" not in earlier and not entry.error:
            return Outcome(earlier)
        if self._overwrite or earlier.get("why") == policy.LABEL:
            return Task(entry, earlier, usable)
        if earlier.get("recovered") and not current and "sha256" in earlier:
            return Outcome(
                earlier,
                error=f"it was compressed with other settings ({earlier.get('settings')}); "
                "--overwrite replaces it",
            )
        trusted = same_root or (root is None and "sha256" in earlier and self._is_familiar())
        return Task(entry, earlier, usable, guarded=not trusted)

    def _in_place(self, record: Record, stored: Entry | None) -> bool:
        """By its size; or under `overwrite`, which mends damage, by its hash."""
        entry = stored or members.stored_at(self._index.store, record)
        if self._overwrite or entry.error:
            return members.is_intact(self._index.store, record, entry)
        if self._latest[0] != entry.path:
            status = entry.store.status(entry.path)
            self._latest = entry.path, status.size if status and status.kind == "file" else None
        if (size := self._latest[1]) is None or entry.offset is None:
            return size == entry.size
        return entry.offset + entry.size <= size

    def _is_familiar(self) -> bool:
        """For records that name no root: whether most of their images are still in this source."""
        if self._familiar is None:
            witnesses = (
                (entry, record)
                for entry, record in self._pairs()
                if entry
                and record
                and record.get("kept", "copied") != "copied"
                and "sha256" in record
            )
            votes = [_is_unchanged(*pair) for pair in islice(witnesses, _WITNESSES)]
            self._familiar = 2 * sum(votes) > len(votes)
        return self._familiar


def _is_unchanged(entry: Entry, record: Record) -> bool:
    try:
        return bool(entry.size == record["size"] and digest(entry.pieces()) == record["sha256"])
    except CodecError:
        return False
