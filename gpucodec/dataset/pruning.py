"""Replaces each shard that holds old versions by a copy without them."""

from collections.abc import Collection, Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter

from gpucodec.dataset import members, names, recovery, tars
from gpucodec.dataset.index import Index, keep_copy, name_of
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.recovery import Survey
from gpucodec.dataset.sorting import sorted_on_disk
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.dataset.summary import Summary
from gpucodec.errors import CorruptError, TruncatedError
from gpucodec.storage import Store


def prune(index: Index, shards: Collection[str], summary: Summary) -> Iterator[Record]:
    """Gives the records whose places have changed. Until they are stored, readers find them again.

    A member goes only once its successor has been read back, from where the manifest says it is.
    """
    dead = groupby(sorted_on_disk(_superseded(index, shards), itemgetter(0)), itemgetter(0))
    number, keys = next(dead, (None, iter(())))
    for found in recovery.survey(index, shards):
        gone = set()
        if number == names.shard_number(found.shard):
            gone = {key for _, key in keys}
            number, keys = next(dead, (None, iter(())))
        others = [member for _, member in found.replaced] + found.unclaimed
        if not (recovery.is_ours(index, found) or _starts_as_ours(index.store, found.shard)):
            summary._note("named like a shard, but not part of the data set", found.shard)
        elif any(member.key not in gone for member in others):
            summary._note("holds an old version of a file whose newest cannot be read", found.shard)
        elif gone or found.damage:
            yield from _replace(index.store, found, summary)


def _superseded(index: Index, shards: Collection[str]) -> Iterator[tuple[int | None, str]]:
    """The shard's number, and the key, of each member that may go."""

    def old_versions() -> Iterator[tuple[str, str, str]]:
        for found in recovery.survey(index, shards):
            described = [(m.description, m) for m in found.unclaimed if m.description]
            yield from ((own["name"], found.shard, m.key) for own, m in found.replaced + described)

    ordered = sorted_on_disk(old_versions(), lambda version: names.order(version[0]))
    grouped = ((name, list(own)) for name, own in groupby(ordered, itemgetter(0)))
    store, pairs = index.store, names.join(grouped, itemgetter(0), index.records(), name_of)
    successors = ((new, old[1]) for old, new in pairs if old and new and "output" in new)
    for (new, old), entry in fetching(
        store, successors, lambda own: members.stored_at(store, own[0])
    ):
        if members.is_intact(store, new, entry):
            yield from ((names.shard_number(shard), key) for _, shard, key in old)


def _replace(store: Store, found: Survey, summary: Summary) -> list[Record]:
    staged, moved = store.stage(), []
    live = sorted((record for record, _ in found.live), key=itemgetter("offset"))
    try:
        for record, entry in fetching(store, live, partial(members.stored_at, store)):
            start = staged.size
            staged.write(tars.header(*members.heading_of(record)))
            moved.append(record | {"header": start, "offset": staged.size})
            moved[-1].pop("undescribed", None)
            for piece in members.checked_pieces(entry, record):
                staged.write(piece)
            staged.write(bytes(-staged.size % tars.BLOCK))
    except (CorruptError, TruncatedError):
        staged.discard()
        summary._note("damaged, so left as it is; `verify` names the files", found.shard)
        return []
    if found.damage:
        summary._note(
            "a copy of a damaged shard, which was then mended", keep_copy(store, found.shard)
        )
    if moved:
        staged.write(tars.END)
        store.put(found.shard, staged)
    else:
        staged.discard()
        store.delete(found.shard)
        store.flush()
    return moved


def _starts_as_ours(store: Store, shard: str) -> bool:
    """For a shard that was cut before the end of its first member."""
    return b"comment=gpucodec" in store.read(shard, 0, 4 * tars.BLOCK)
