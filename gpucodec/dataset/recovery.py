"""Finds the outputs that the index does not know, or knows at the wrong place. It only reads.

A shard whose size is not what its records add up to is *suspect*, and its headers are read. That
one rule serves a lost manifest, a run that died, and a shard that was away and has come back. Of
two versions of a source, the one in the later shard is the newer.
"""

import posixpath
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple
from urllib.parse import unquote

from gpucodec import validate
from gpucodec.codecs import container
from gpucodec.dataset import members, names, sources
from gpucodec.dataset.index import Index, in_order, name_of
from gpucodec.dataset.manifest import KEPT, Record
from gpucodec.dataset.members import Member
from gpucodec.dataset.sorting import sorted_on_disk
from gpucodec.dataset.sources import Entry, digest
from gpucodec.errors import CodecError
from gpucodec.formats.recognise import format_of, has_image_suffix
from gpucodec.storage import Store


class Survey(NamedTuple):
    """One shard against the index."""

    shard: str
    live: list[tuple[Record, Member | None]]  # Each record here, and its member if that was found.
    replaced: list[tuple[Record, Member]]  # Members with no description, each after its successor.
    unclaimed: list[Member]
    damage: str


def shards_in(store: Store) -> list[str]:
    """The files at the top that are named as shards, in order."""
    found = (name for name in store.listing("")[0] if names.shard_number(name) is not None)
    return sorted(found, key=_age)


def suspects(index: Index, *, every: bool = False) -> list[str]:
    """The shards whose headers must be read."""
    known = {} if every or index.damage else index.header.get("shards", {})
    statuses = ((name, index.store.status(name)) for name in shards_in(index.store))
    return [
        name
        for name, status in statuses
        if status and status.kind == "file" and status.size != known.get(name)
    ]


def survey(index: Index, shards: Collection[str]) -> Iterator[Survey]:
    """Read these shards' headers, one shard at a time."""
    if not shards:
        return
    wanted = set(shards)

    def claims() -> Iterator[tuple[str, str, Record | None, bool]]:
        yield from ((shard, "", None, False) for shard in wanted)
        for record in index.records():
            if "member" in record and record["output"] in wanted:
                yield record["output"], record["member"], record, True
            for shard, _, member in (key.partition("/") for key in record.get("replaces", ())):
                if shard in wanted:
                    yield shard, member, record, False

    for shard, own in groupby(sorted_on_disk(claims(), lambda c: _age(c[0])), itemgetter(0)):
        found, damage = members.scan(index.store, shard)
        by_name = {member.place["member"]: member for member in found}
        result = Survey(shard, [], [], [], damage)
        for _, name, record, live in sorted(own, key=lambda claim: not claim[3]):
            member = by_name.get(name)
            if record and live:
                result.live.append((record, by_name.pop(name) if _holds(member, record) else None))
            elif record and member and not member.description:
                result.replaced.append((record, by_name.pop(name)))
        taken = {m.place["offset"] for _, m in (*result.live, *result.replaced) if m}
        result.unclaimed.extend(m for m in found if m.place["offset"] not in taken)
        yield result


def _holds(member: Member | None, record: Record) -> bool:
    if member is None or member.place["bytes"] != record["bytes"]:
        return False
    return all(
        member.description.get(key, record[key]) == record[key] for key in ("name", "output_sha256")
    )


def _placed(member: Member) -> Record:
    return member.place | ({} if member.description else {"undescribed": True})


def _age(output: str) -> int:
    """Higher for a later shard. Anything else that a record names is earlier than all."""
    number = names.shard_number(output)
    return -1 if number is None else number


def in_shards(
    index: Index, shards: Collection[str], source_names: Callable[[], Iterable[str]] = tuple
) -> Iterator[Record]:
    """The records that these shards correct or add."""
    nameless: list[Member] = []

    def candidates() -> Iterator[Record]:
        for found in survey(index, shards):
            for record, member in found.live:
                if member and record | _placed(member) != record:
                    yield record | _placed(member)
            for member in found.unclaimed:
                if member.description:
                    yield member.description | member.place | {"recovered": True}
                elif not found.damage and is_ours(index, found):
                    nameless.append(member)

    # The shards come in order, so the last candidate of a name is the newest.
    known = index.records() if shards else ()
    for new, old in names.join(in_order(candidates()), name_of, known, name_of):
        if new is None:
            continue
        if old is None or "output" not in old:
            yield new
        elif "member" in old and _age(new["output"]) >= _age(old["output"]):
            same = new["output_sha256"] == old["output_sha256"]
            place = {key: new[key] for key in (*members.PLACE, "undescribed") if key in new}
            yield {k: v for k, v in old.items() if k != "undescribed"} | place if same else new
    if nameless:
        yield from _named(index, nameless, source_names())


def is_ours(index: Index, found: Survey) -> bool:
    """Whether a shard was written by gpucodec. Other tools use the same names."""
    ours = found.live or found.replaced or (index.header.get("shard_size") and not index.is_current)
    return bool(
        ours or any(m.description or m.place["member"].endswith(".gpc") for m in found.unclaimed)
    )


def _named(index: Index, found: list[Member], source_names: Iterable[str]) -> Iterator[Record]:
    """Records for members that describe nothing. An image's name has lost its suffix."""
    by_stem: dict[str, list[Record]] = defaultdict(list)
    for member in found:
        stem, name = _names_of(member.place["member"])
        record = _examined(members.stored_at(index.store, member.place | {"name": name}))
        by_stem[stem].append(record | _placed(member))
    taken: dict[str, Record] = {}
    for record in index.records():
        if (
            "output" in record
            and {record["name"], posixpath.splitext(record["name"])[0]} & by_stem.keys()
        ):
            taken[record["name"]] = record
    twins = {(posixpath.splitext(name)[0], r["output_sha256"]): r for name, r in taken.items()}
    images: dict[str, list[str]] = defaultdict(list)
    for name in source_names:
        if has_image_suffix(name) and posixpath.splitext(name)[0] in by_stem and name not in taken:
            images[posixpath.splitext(name)[0]].append(name)
    for stem, records in by_stem.items():
        for record in records:
            twin = twins.get((stem, record["output_sha256"]))
            if twin and twin.get("member") == record["member"]:  # A copy, left as shards shifted.
                twin["replaces"] = [*twin.get("replaces", ()), members.key_of(record)]
                yield twin
                continue
            if record["name"] == stem and record["kept"] != "copied" and images[stem]:
                record["name"] = images[stem].pop(0)
            while record["name"] in taken:
                record["name"] = names.variant(record["name"], members.key_of(record))
            taken[record["name"]] = record
            yield record


def _names_of(member: str) -> tuple[str, str]:
    """The stem of a member's source, and as much of its name as the member's tells."""
    folder, slash, base = member.rpartition("/")
    key, dot, suffix = base.partition(".")
    key, own, rest = key.partition("%-")
    stem = unquote(folder + slash + key, errors="surrogateescape")
    ending = "." + rest if own else "" if suffix in ("gpc", "bin") else dot + suffix
    name = stem + unquote(ending, errors="surrogateescape")
    return posixpath.splitext(name)[0] if ending else stem, name


def _examined(entry: Entry) -> Record:
    """What an output's own bytes say of it."""
    with validate.naming(entry.store.describe(entry.path)):
        head, own = next(entry.pieces(), b""), digest(entry.pieces())
    record = {"name": entry.name, "size": entry.size, "bytes": entry.size, "output_sha256": own}
    if (kind := format_of(head)) not in ("gpc", "JPEG"):
        return record | {"kept": "copied", "recovered": True}
    try:
        codec = container.parse(head, header_only=True).codec if kind == "gpc" else ""
    except CodecError:
        codec = ""
    return record | {"kept": KEPT.get(codec, "encoded"), "recovered": True}


def in_files(index: Index, skip: Collection[object] = ()) -> Iterator[Record]:
    """Records for the files of the destination that the index lacks, less some by identity.

    A .gpc file is always taken for ours. Others are, if the manifest that listed them is lost.
    """
    store = index.store
    listed = sorted_on_disk(
        (r["output"] for r in index.records() if "output" in r and "member" not in r), names.order
    )
    files = (entry for entry in sources.entries(store) if not names.is_ours(entry.name))
    strays = (e for e, known in names.join(files, lambda e: e.name, listed, str) if e and not known)
    everything = bool(index.damage) or (index.exists and not index.is_current)
    everything = everything and not index.header.get("shard_size")

    def candidates() -> Iterator[Record]:
        nonlocal everything
        for entry in strays:
            status = store.status(entry.path)
            if (
                status
                and status.kind != "folder"
                and (status.kind != "file" or status.identity in skip)
            ):
                continue
            is_gpc = entry.name.endswith(".gpc") and not entry.name.endswith("/.gpc")
            if is_gpc and store.read(entry.path, 0, 4) == container.MAGIC:
                everything = everything or not index.exists
                yield {"name": entry.name.removesuffix(".gpc"), "output": entry.name}
            else:
                yield {"name": entry.name, "output": entry.name, "unlisted": entry.error}

    # Sorting takes them all, so `everything` is settled before the first is looked at.
    for new, old in names.join(in_order(candidates()), name_of, index.records(), name_of):
        if new and not (old and "output" in old) and (everything or "unlisted" not in new):
            status = store.status(new["output"])
            entry = Entry(new["name"], store, new["output"], status.size if status else 0)
            yield _examined(entry._replace(error=new.get("unlisted", ""))) | {
                "output": new["output"]
            }
