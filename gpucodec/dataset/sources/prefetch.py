"""Asks a remote store for many small files at once, and before they are needed."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar, cast

from gpucodec.backends.threads import Pending, Ready, in_background, in_order
from gpucodec.dataset.sources.entry import PIECE, Entry
from gpucodec.storage import Store

T = TypeVar("T")
E = TypeVar("E", bound=Entry | None)
_BUNCH_BYTES, _BUNCH_FILES, _BUNCHES = 1 << 23, 256, 4


def _range(entry: Entry) -> tuple[str, int | None, int]:
    member = entry.member
    return entry.path, *((member.start, member.room) if member else (entry.offset, entry.size))


def _cost(entry: Entry | None) -> int:
    """About its size, if it should be fetched; and otherwise 0."""
    if not entry or not entry.store.is_remote or entry.data is not None or entry.error:
        return 0
    size = _range(entry)[2]
    return size + 1 if size <= PIECE else 0


def fetched(entries: Sequence[Entry]) -> list[Entry]:
    """The same, with the bytes of the small ones that are remote."""
    found, wanted = list(entries), defaultdict(list)
    for i, entry in enumerate(entries):
        if _cost(entry):
            wanted[entry.store.location].append(i)
    for places in wanted.values():
        ranges = [_range(entries[i]) for i in places]
        for i, data in zip(places, entries[places[0]].store.fetch(ranges), strict=True):
            found[i] = entries[i]._replace(data=data)
    return found


def fetching(store: Store, items: Iterable[T], entry_of: Callable[[T], E]) -> Iterator[tuple[T, E]]:
    """Each item of a stream with its entry, if it has one in this store, as `fetched` gives it."""
    pairs = ((item, entry_of(item)) for item in items)
    if not store.is_remote:
        return pairs
    return (pair for bunch in in_order(_submit, _bunches(pairs), _BUNCHES) for pair in bunch)


def _bunches(pairs: Iterable[tuple[T, E]]) -> Iterator[list[tuple[T, E]]]:
    """An item with nothing to fetch waits only behind one that has."""
    bunch, size = [], 0
    for item, entry in pairs:
        bunch.append((item, entry))
        size += _cost(entry)
        if not size or size >= _BUNCH_BYTES or len(bunch) == _BUNCH_FILES:
            yield bunch
            bunch, size = [], 0
    yield bunch


def _submit(bunch: list[tuple[T, E]]) -> Pending[list[tuple[T, E]]]:
    is_needed = any(_cost(entry) for _, entry in bunch)
    return in_background(partial(_with_bytes, bunch)) if is_needed else Ready(bunch)


def _with_bytes(bunch: list[tuple[T, E]]) -> list[tuple[T, E]]:
    entries = iter(fetched([cast(Entry, entry) for _, entry in bunch if entry]))
    return [(item, cast(E, entry and next(entries))) for item, entry in bunch]
