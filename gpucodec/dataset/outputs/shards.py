"""WebDataset tar files. What is new or changed goes into new shards, and none is ever extended.

A shard is filled in order and committed only when full, so that it depends on the sources alone.
"""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import groupby

from gpucodec.backends.threads import Pending
from gpucodec.dataset import members, names, recovery, tars
from gpucodec.dataset.index import Index
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs import samples
from gpucodec.dataset.outputs.packing import Packed, Packer, Packers
from gpucodec.dataset.outputs.samples import Family
from gpucodec.dataset.outputs.writer import Change, Writer
from gpucodec.errors import CodecError
from gpucodec.storage import Store

_MOST_MEMBERS = 20_000  # Bounds the records held for one shard.
_Member = tuple[Record, Change]  # It has no place until its shard is packed.


def next_number(store: Store, header: Record) -> int:
    """One above every shard that is here, or that should be."""
    known = (*recovery.shards_in(store), *header.get("shards", ()))
    numbers = [number for number in map(names.shard_number, known) if number is not None]
    return int(max(max(numbers, default=-1) + 1, header.get("first_shard", 0)))


class Shards(Writer):
    """A sample moves as a whole, so that WebDataset meets it once.

    Several full shards may be with their packers. They are committed in order.
    """

    def __init__(
        self,
        index: Index,
        overwrite: bool,
        begin: Callable[[], None],
        report: Callable[[Change], None],
        packers: Packers,
    ) -> None:
        super().__init__(index, overwrite, begin, report)
        self._packers = packers
        self._packer: Packer | None = None
        self._members: list[_Member] = []
        self._size = 0  # Of those.
        self._full: deque[tuple[Pending[Packed], str, list[_Member]]] = deque()

    def write(self, changes: Iterable[Change]) -> None:
        self._number = next_number(self._store, self._index.header)
        try:
            for family in samples.families(self._with_moves(changes, self._packers.are_here)):
                self._add(family)
                while self._full and self._full[0][0].done():
                    self._commit_shard()
            self._end_shard()
            while self._full:
                self._commit_shard()
            self._commit([], [])
        finally:
            if self._packer:
                self._packer.discard()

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
        if len(family.changes) == 1:  # The usual case, in half the time.
            (change,) = family.changes
            (member,) = samples.member_names(
                family, {change.name: change.outcome.suffix}, {}
            ).values()
            self._add_sample([(member, change)])
            return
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
        headings = list(map(members.heading_of, records))
        size = sum(tars.header_size(*heading) + tars.padded(heading[1]) for heading in headings)
        room = self._index.header["shard_size"] - len(tars.END) - self._size
        if size > room or len(self._members) >= _MOST_MEMBERS:
            self._end_shard()
        packer = self._packer = self._packer or self._packers.new_packer()
        self._size += size
        for record, heading, (_, change) in zip(records, headings, sample, strict=True):
            packer.add(heading, change.outcome)
            self._members.append((record, change.written()))

    def _end_shard(self) -> None:
        if not self._packer:
            return
        name = names.shard_name(self._number)
        self._full.append((self._packer.end(name), name, self._members))
        self._packer, self._members, self._size, self._number = None, [], 0, self._number + 1
        while len(self._full) > self._packers.backlog():
            self._commit_shard()

    def _commit_shard(self) -> None:
        pending, name, own = self._full.popleft()
        (shard, starts), placed = pending.result(), []
        for (record, change), start in zip(own, starts, strict=True):
            if isinstance(start, CodecError):
                self._unmoved(change, start)
            else:
                record.update(output=name, header=start[0], offset=start[1])
                placed.append((record, change))
        if not placed:
            shard.discard()
        self._commit(placed, [(shard, name)] * bool(placed))
