"""Takes a run's samples in an order that mixes their folders, so that shards hold mixed classes."""

import hashlib
from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs import samples
from gpucodec.dataset.sorting import sorted_on_disk
from gpucodec.dataset.sources import Entry
from gpucodec.storage import Store


class Pair(NamedTuple):
    """A name's source and its earlier record. It has one of them at least."""

    name: str
    entry: Entry | None
    earlier: Record | None


def shuffled(pairs: Iterable[Pair], seed: int) -> Iterator[Pair]:
    """By a hash of the seed and the stem. The files of a sample stay together, and in order."""
    stores: dict[int, Store] = {}  # They stay in memory while the rest is sorted on disk.

    def keyed() -> Iterator[tuple[bytes, int, Any]]:
        for family in samples.families(pairs):
            text = f"{seed}/{family.stem}".encode("utf-8", "surrogatepass")
            key = hashlib.blake2b(text, digest_size=16).digest()
            for name, entry, earlier in family.changes:
                if entry:
                    stores[id(entry.store)] = entry.store
                bare = entry and entry._replace(store=None)  # type: ignore[arg-type]
                yield key, id(entry.store) if entry else 0, (name, bare, earlier)

    for _, store, (name, entry, earlier) in sorted_on_disk(keyed(), itemgetter(0)):
        yield Pair(name, entry and entry._replace(store=stores[store]), earlier)
