"""What the two layouts share: changes wait in a batch, and are reported once that is committed."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from gpucodec.dataset import members
from gpucodec.dataset.index import Index, removal
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.sources.entry import UnreadableError
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.dataset.transcode import Outcome, failure
from gpucodec.errors import CodecError
from gpucodec.storage import Staged, Unnamed

BATCH_FILES = 1024  # Enough that a batch's four flushes cost little beside its files.


class Change(NamedTuple):
    """What becomes of one name."""

    name: str
    entry: Entry | None  # None if the source is gone.
    earlier: Record | None
    outcome: Outcome

    def written(self) -> "Change":
        """Without the bytes, which need not be held until it is reported."""
        return self._replace(outcome=self.outcome._replace(content=b""))

    def failed(self, cause: BaseException | str) -> "Change":
        """An earlier output is better than none, so its record stays."""
        return self._replace(outcome=failure(self.entry, self.earlier, cause))


class Writer(ABC):
    """Takes the changes in the order of their names. `begin` is called before it first writes."""

    def __init__(
        self,
        index: Index,
        overwrite: bool,
        begin: Callable[[], None],
        report: Callable[[Change], None],
    ) -> None:
        self._index, self._store, self._overwrite = index, index.store, overwrite
        self._begin, self._report = begin, report
        self.superseded = False  # Whether some shard now holds an old version.
        self._restated: list[tuple[Record, Change]] = []

    @abstractmethod
    def write(self, changes: Iterable[Change]) -> None:
        """Commit and report them all."""

    @abstractmethod
    def _is_misplaced(self, record: Record) -> bool:
        """Whether an earlier output is not where this layout wants it."""

    def _with_moves(self, changes: Iterable[Change], fetch: bool = True) -> Iterator[Change]:
        """The same, with the misplaced ones carried. With `fetch`, those are read ahead."""

        def misplaced(change: Change) -> Entry | None:
            record = change.outcome.record or {}
            moves = "output" in record and self._is_misplaced(record)
            return members.stored_at(self._store, record) if moves else None

        plain = ((change, misplaced(change)) for change in changes)
        for change, stored in fetching(self._store, changes, misplaced) if fetch else plain:
            yield self._carried(change, stored) if stored else change

    def _carried(self, change: Change, stored: Entry | None = None) -> Change:
        """The same, with its stored bytes as its content, so that they move."""
        record = change.outcome.record
        if change.outcome.content is not None or not record or "output" not in record:
            return change
        own: str = record.get("member") or record["output"]
        suffix = "" if record["kept"] == "copied" else ".gpc" if own.endswith(".gpc") else ".jpg"
        content = stored or members.stored_at(self._store, record)
        return change._replace(outcome=change.outcome._replace(content=content, suffix=suffix))

    def _unmoved(self, change: Change, cause: BaseException | str) -> None:
        """For content that could not be written."""
        outcome = change.outcome
        if outcome.record and "output" in outcome.record:  # It was carried, and stays where it is.
            if type(cause) is UnreadableError:  # A later run could not tell that it has to move.
                raise UnreadableError(f"{self._store.describe(outcome.record['output'])}: {cause}")
            error = outcome.error or f"its output cannot be moved: {cause}"
            self._restate(change._replace(outcome=outcome._replace(content=None, error=error)))
        else:
            self._restate(change.failed(cause))

    def _restate(self, change: Change) -> None:
        """For a change that writes no output."""
        if change.outcome.record == change.earlier:
            self._report(change)
            return
        self._begin()
        self._restated.append((change.outcome.record or removal(change.name), change))
        if len(self._restated) == BATCH_FILES:
            self._commit([], [])

    def _commit(
        self, placed: list[tuple[Record, Change]], outputs: list[tuple[Unnamed, str]]
    ) -> None:
        batch, self._restated = placed + self._restated, []
        if batch:
            self._index.commit([record for record, _ in batch], outputs)
        for _, change in batch:
            self._report(change)

    def _record_for(self, change: Change, place: Record) -> Record:
        """The record of a change's content at a new place, and of what that supersedes."""
        earlier = change.earlier or {}
        record = change.outcome.record or {}
        record = {key: value for key, value in record.items() if key not in members.PLACE} | place
        replaces = list(earlier.get("replaces", ()))
        if "member" in earlier:
            self.superseded = True
            # A member that does not name its source must be named by its successor.
            if earlier.get("undescribed") or "header" not in earlier:
                replaces.append(members.key_of(earlier))
        elif earlier.get("output", place["output"]) != place["output"] and self._may_delete(change):
            record["obsolete"] = earlier["output"]
        record.pop("undescribed", None)
        return record | {"staged": True} | ({"replaces": replaces} if replaces else {})

    def _may_delete(self, change: Change) -> bool:
        """A file that was only found here may be somebody else's."""
        earlier = change.earlier or {}
        found = earlier.get("recovered") and not earlier["output"].endswith(".gpc")
        entry = members.stored_at(self._store, earlier)
        return not (found or entry.error or self._is_source(change, entry.path))

    def _is_source(self, change: Change, name: str) -> bool:
        """Whether a file of the destination is the change's own source, or its archive."""
        status = self._store.status(name) if change.entry else None
        source = change.entry.store.status(change.entry.path) if change.entry and status else None
        return bool(status and source and status.identity == source.identity)


def write_content(staged: Staged, outcome: Outcome) -> None:
    """Raises CodecError if the content cannot be read, or is not what its record says."""
    assert outcome.record
    if isinstance(outcome.content, bytes):
        staged.write(outcome.content)
        return
    assert isinstance(outcome.content, Entry)
    state, start = hashlib.sha256(), staged.size
    for piece in outcome.content.pieces():
        state.update(piece)
        staged.write(piece)
    if (state.hexdigest(), staged.size - start) != (
        outcome.record["output_sha256"],
        outcome.record["bytes"],
    ):
        raise CodecError(
            "it is damaged" if "output" in outcome.record else "it changed as it was read"
        )
