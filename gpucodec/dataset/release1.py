"""The unfinished runs of manifest version 1.

Its journal is one file, appended to before each output was named. When shards shifted, the old ones
were set aside in the state folder, so a record's bytes may be there and not where it says.
"""

import contextlib
from collections import deque
from collections.abc import Callable, Iterator

from gpucodec.dataset import members, names
from gpucodec.dataset.manifest import Record
from gpucodec.storage import Store
from gpucodec.storage.protocol import STATE

JOURNAL = f"{STATE}/journal.jsonl"
ASIDE = f"{STATE}/aside"


def set_aside(store: Store) -> dict[str, list[str]]:
    """For each shard's name, the earlier shards that had it."""
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        return {
            shard: [f"{ASIDE}/{shard}/{n}" for n in store.listing(f"{ASIDE}/{shard}")[0]]
            for shard in store.listing(ASIDE)[1]
        }
    return {}


def leftovers(store: Store) -> list[str]:
    """What may be deleted once no record names it."""
    parts = [
        name for name in (f"{STATE}/shard.part", f"{STATE}/manifest.part") if store.status(name)
    ]
    return parts + [name for own in set_aside(store).values() for name in own]


def merged(
    store: Store, journal: Callable[[], Iterator[Record]], manifest: Iterator[Record]
) -> Iterator[Record]:
    """Each source's latest record whose output was named, with where that now is."""
    aside = set_aside(store)
    last = deque((record["output"] for record in journal() if "output" in record), 1)

    def located(record: Record) -> Record | None:
        output = record.get("output", "")
        if not (aside.get(output) or output in last):
            return record
        places = (record | {"output": own} for own in (output, *aside.get(output, ())))
        return next((own for own in places if members.is_intact(store, own)), None)

    for new, old in names.join(journal(), _name, manifest, _name):
        # If neither is found, the old one is a loss to report. The new one was never done.
        record = (new and located(new)) or (old and (located(old) or old))
        if record and old and "member" in old and "output" in record and _moved(record, old):
            record = record | {"replaces": [members.key_of(old)]}
        if record:
            yield record


def _name(record: Record) -> str:
    return str(record["name"])


def _moved(new: Record, old: Record) -> bool:
    return "member" not in new or members.key_of(new) != members.key_of(old)
