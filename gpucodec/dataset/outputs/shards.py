"""WebDataset tar files. What is new or changed goes into new shards, and none is ever extended.

A shard is filled in order and committed only when full, so that it depends on the sources alone.
"""

from collections.abc import Iterable
from itertools import groupby

from gpucodec.dataset import members, names, recovery, tars
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs import samples
from gpucodec.dataset.outputs.samples import Family
from gpucodec.dataset.outputs.writer import Change, Writer, write_content
from gpucodec.errors import CodecError
from gpucodec.storage import Staged, Store

_MOST_MEMBERS = 20_000  # Bounds the records held for one shard.


def next_number(store: Store, header: Record) -> int:
    """One above every shard that is here, or that should be."""
    known = (*recovery.shards_in(store), *header.get("shards", ()))
    numbers = [number for number in map(names.shard_number, known) if number is not None]
    return int(max(max(numbers, default=-1) + 1, header.get("first_shard", 0)))


class Shards(Writer):
    """A sample moves as a whole, so that WebDataset meets it once."""

    def write(self, changes: Iterable[Change]) -> None:
        self._staged: Staged | None = None
        self._placed: list[tuple[Record, Change]] = []
        self._number = next_number(self._store, self._index.header)
        try:
            for family in samples.families(self._with_moves(changes)):
                self._add(family)
            self._end_shard()
        finally:
            if self._staged:
                self._staged.discard()

    def _is_misplaced(self, record: Record) -> bool:
        number = names.shard_number(record["output"]) if "member" in record else None
        return number is None or number < int(self._index.header.get("first_shard", 0))

    def _add(self, family: Family[Change]) -> None:
        moving = {change.name for change in family.changes if change.outcome.content is not None}
        if not moving:
            for change in family.changes:
                self._restate(change)
            return
        self._begin()
        carried = {change.name: self._carried(change) for change in family.changes}
        named = samples.member_names(
            family,
            {
                name: c.outcome.suffix
                for name, c in carried.items()
                if c.outcome.content is not None
            },
            {c.name: c.earlier.get("member", "") for c in family.changes if c.earlier},
        )
        keys = {name: samples.key_of(member) for name, member in named.items()}
        wanted = {keys[name] for name in moving}
        for change in family.changes:
            if keys.get(change.name) not in wanted:
                self._restate(change)
        order = sorted((name for name in named if keys[name] in wanted), key=keys.__getitem__)
        for _, sample in groupby(order, keys.__getitem__):
            self._add_sample([(named[name], carried[name]) for name in sample])

    def _add_sample(self, sample: list[tuple[str, Change]]) -> None:
        records = [self._record_for(c, {"output": "", "member": member}) for member, c in sample]
        headers = list(map(members.header_of, records))
        size = sum(map(len, headers)) + sum(tars.padded(record["bytes"]) for record in records)
        room = self._index.header["shard_size"] - len(tars.END) - size
        if self._staged and (len(self._placed) >= _MOST_MEMBERS or self._staged.size > room):
            self._end_shard()
        staged = self._staged = self._staged or self._store.stage()
        for record, header, (_, change) in zip(records, headers, sample, strict=True):
            start = staged.size
            try:
                staged.write(header)
                write_content(staged, change.outcome)
            except CodecError as error:
                staged.truncate(start)
                self._unmoved(change, error)
                continue
            staged.write(bytes(-staged.size % tars.BLOCK))
            record.update(
                output=names.shard_name(self._number), header=start, offset=start + len(header)
            )
            self._placed.append((record, change.written()))

    def _end_shard(self) -> None:
        outputs = []
        if self._staged and self._placed:
            self._staged.write(tars.END)
            self._staged.close()
            outputs.append((self._staged, names.shard_name(self._number)))
            self._staged, self._number = None, self._number + 1
        placed, self._placed = self._placed, []
        self._commit(placed, outputs)
