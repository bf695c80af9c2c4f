"""The manifest: a header line, then a JSON record for each source, in the order of `names.order`.

A run writes a new one, record by record, as a journal. Since both are sorted, an interrupted run's
journal is merged into the manifest as a stream, and memory does not grow with the data set.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from gpucodec.dataset import names
from gpucodec.errors import CorruptError, UnsupportedError

T = TypeVar("T")
Record = dict[str, Any]
VERSION = 1
JOURNAL = f"{names.STATE}/journal.jsonl"
_OUTPUT_FIELDS: dict[str, type] = {
    "size": int,
    "output": str,
    "bytes": int,
    "output_sha256": str,
    "kept": str,
}


def line(record: Record) -> bytes:
    """A name that is not UTF-8 is written with JSON's escapes, as Python's surrogates."""
    return json.dumps(record, ensure_ascii=False).encode("utf-8", "backslashreplace") + b"\n"


def _lines(path: Path, torn_end: bool) -> Iterator[Record]:
    if not path.exists():
        return
    with path.open("rb") as file:
        for number, text in enumerate(file, 1):
            if not text.strip() or (torn_end and not text.endswith(b"\n")):
                continue
            try:
                record = json.loads(text.decode("utf-8").removeprefix("\ufeff"))
            except ValueError as error:
                raise CorruptError(f"{path}: line {number} is not JSON in UTF-8: {error}") from None
            if not isinstance(record, dict):
                raise CorruptError(f"{path}: line {number} is not a record")
            yield record


def _records(path: Path, torn_end: bool = False) -> Iterator[Record]:
    lines = _lines(path, torn_end)
    previous: list[tuple[int, str, str]] = []
    next(lines, None)
    for record in lines:
        wanted: dict[str, type] = {"name": str} | (
            _OUTPUT_FIELDS if "output" in record else {"error": str}
        )
        wanted |= {"offset": int} if "offset" in record else {}
        if wrong := [key for key, kind in wanted.items() if not isinstance(record.get(key), kind)]:
            raise CorruptError(
                f"{path}: in the record of {record.get('name')!r}, {wrong[0]} is missing or of "
                "the wrong type"
            )
        if (key := names.order(record["name"])) <= previous:
            raise CorruptError(f"{path}: the record of {record['name']!r} is out of order")
        previous = key
        yield record


def header(folder: Path) -> Record | None:
    """The layout and settings of the latest run, or None if there was none."""
    found = next(_lines(folder / JOURNAL, True), None) or next(
        _lines(folder / names.MANIFEST, False), None
    )
    if found is None and (folder / names.MANIFEST).exists():
        raise CorruptError(f"{folder / names.MANIFEST} is empty")
    if found is not None and found.get("gpucodec_manifest") != VERSION:
        raise UnsupportedError(
            f"{folder / names.MANIFEST}: manifest version {found.get('gpucodec_manifest')!r} "
            f"is unknown; this release reads {VERSION}"
        )
    return found


def join(
    items: Iterable[T], name_of: Callable[[T], str], records: Iterable[Record]
) -> Iterator[tuple[T | None, Record | None]]:
    """Pair two sorted streams by name."""
    stream = iter(records)
    record = next(stream, None)
    for item in items:
        name = name_of(item)
        while record and record["name"] != name and names.order(record["name"]) < names.order(name):
            yield None, record
            record = next(stream, None)
        if record and record["name"] == name:
            yield item, record
            record = next(stream, None)
        else:
            yield item, None
    while record:
        yield None, record
        record = next(stream, None)


def records(folder: Path, *, with_journal: bool = True) -> Iterator[Record]:
    """Every source's latest record."""
    journal = _records(folder / JOURNAL, True) if with_journal else ()
    for new, old in join(journal, lambda record: record["name"], _records(folder / names.MANIFEST)):
        yield new or old or {}


def write(folder: Path, first: Record, rest: Iterable[Record]) -> None:
    """Replace the manifest, all at once."""
    partial = folder / names.STATE / "manifest.part"
    with partial.open("wb") as file:
        file.write(line(first))
        file.writelines(map(line, rest))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(folder / names.MANIFEST)


def absorb_journal(folder: Path) -> None:
    """Merge what an unfinished run did into the manifest."""
    if (folder / JOURNAL).exists() and (first := header(folder)):
        write(folder, first, records(folder))
    (folder / JOURNAL).unlink(missing_ok=True)
