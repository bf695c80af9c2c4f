"""The manifest's format: a line of JSON for the header, and then one for each record.

From version 2, each line ends with a check of itself, and the header counts the records and
chains their checks. So damage is noticed, and costs only the lines that it touches. The parts of a
journal have the same form.
"""

import json
import re
import shutil
import tempfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, cast

from gpucodec.dataset import names
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.storage import Staged, Store

Record = dict[str, Any]
VERSION = 2
VERSION_KEY = "gpucodec_manifest"
KEPT = {"repack": "repacked", "spliced": "repacked", "stored": "stored"}  # By a file's codec.
_TOTALS = ("records", "chain")
_FIELD_ORDER = (
    *("name", "size", "sha256", "stamp", "root", "settings", "kept", "why", "output", "bytes"),
    *("output_sha256", "psnr", "format", "orientation", "member", "header", "offset"),
)
_FAILURE_FIELDS = (("name", str), ("error", str))
_OUTPUT_FIELDS = (
    ("name", str),
    ("size", int),
    ("kept", str),
    ("output", str),
    ("bytes", int),
    ("output_sha256", str),
)
_MEMBER_FIELDS = (*_OUTPUT_FIELDS, ("member", str), ("offset", int))
_CHECK_SIZE = len(b', "check": "12345678"}')
_IN_MEMORY = 1 << 20  # Bytes of lines that wait for their header without a temporary file.
_SKIMMED = 1 << 20
_decode = json.JSONDecoder().decode
_encode = json.JSONEncoder(ensure_ascii=False).encode


def _text(record: Record) -> bytes:
    """A name that is not UTF-8 is written with JSON's escapes, as Python's surrogates."""
    return _encode(record).encode("utf-8", "backslashreplace")[:-1]


def _line(record: Record) -> tuple[bytes, int]:
    check = zlib.crc32(text := _text(record))
    return b'%b, "check": "%08x"}\n' % (text, check), check


def _chained(total: int, check: int) -> int:
    return zlib.crc32(check.to_bytes(4, "big"), total)


def write(
    staged: Staged, header: Callable[[], Record], records: Iterable[Record], scratch: str
) -> None:
    """`header` is called once all the records have been taken."""
    count = total = 0
    with tempfile.SpooledTemporaryFile(_IN_MEMORY, dir=scratch or None) as spool:
        for record in records:
            line, check = _line(
                {key: record[key] for key in _FIELD_ORDER if key in record} | record
            )
            spool.write(line)
            count, total = count + 1, _chained(total, check)
        staged.write(_line({VERSION_KEY: VERSION, **header(), "records": count, "chain": total})[0])
        spool.seek(0)
        shutil.copyfileobj(spool, cast(Any, staged))


def settings_of(header: Record) -> Record:
    """A header, less what `write` adds to it."""
    return {key: value for key, value in header.items() if key not in (VERSION_KEY, *_TOTALS)}


class Manifest:
    """A stored manifest. Reading a damaged one raises CorruptError, at the latest at its end.

    `torn` says that the file was appended to, so that its last line may be incomplete.
    """

    def __init__(self, store: Store, name: str, *, torn: bool = False) -> None:
        self._store, self.name, self._torn = store, name, torn

    def header(self) -> Record:
        """The first line."""
        return self._header(self._lines())

    def records(self) -> Iterator[Record]:
        """In the order of `names.order`."""
        lines = self._lines()
        header, previous, count, total = self._header(lines), "", 0, 0
        for number, text in lines:
            record, check = self._record(number, text, header[VERSION_KEY])
            if (key := names.order(record["name"])) <= previous:
                raise self._error(f"the record of {record['name']!r} is out of order")
            previous, count, total = key, count + 1, _chained(total, check)
            yield record
        self._require_whole(header, count, total)

    def records_with(self, fields: Iterable[str]) -> Iterator[Record]:
        """At least those with any of these fields. Most other lines are not even parsed."""
        wanted = re.compile("|".join(f'"{field}"' for field in fields).encode()).search
        lines = self._lines()
        version = self._header(lines)[VERSION_KEY]
        return (self._record(number, text, version)[0] for number, text in lines if wanted(text))

    def check(self) -> None:
        """Raise what `records` would, as a rule without parsing them."""
        lines = self._lines()
        if (header := self._header(lines))[VERSION_KEY] == 1:
            deque(self.records(), 0)
            return
        count = total = 0
        for number, text in lines:
            check = _own_check(text) or self._record(number, text, VERSION)[1]
            count, total = count + 1, _chained(total, check)
        self._require_whole(header, count, total)

    def skim(
        self, take: Callable[[memoryview, bool, int], tuple[int, int, int]]
    ) -> Iterator[Record]:
        """As `records`, less the lines that `take` deals with, and with no check on their order.

        That is given some lines, whether they have checks, and the chain so far. It returns the
        bytes and the records that it took from the front, and the chain after those.
        """
        with self._store.open(self.name) as file:
            header = self._header(iter([(1, _stripped(file.readline()))]))
            version, count, total = header[VERSION_KEY], 0, 0
            while lines := file.read(_SKIMMED) + file.readline():
                start = 0
                while start < len(lines):
                    used, taken, total = take(memoryview(lines)[start:], version > 1, total)
                    start, count = start + used, count + taken
                    end = lines.find(b"\n", start) + 1 or len(lines)
                    if text := _stripped(lines[start:end]):
                        record, check = self._record(count + 2, text, version)
                        count, total = count + 1, _chained(total, check)
                        yield record
                    start = end
        self._require_whole(header, count, total)

    def sound_records(self, version: int) -> Iterator[Record]:
        """Those that damage has spared, in any order."""
        for number, text in self._lines():
            try:
                yield self._record(number, text, version)[0]
            except CorruptError:
                continue

    def _error(self, cause: str) -> CorruptError:
        return CorruptError(f"{self._store.describe(self.name)}: {cause}")

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        with self._store.open(self.name) as file:
            for number, line in enumerate(file, 1):
                if (text := _stripped(line)) and (line.endswith(b"\n") or not self._torn):
                    yield number, text

    def _parse(self, number: int, text: bytes, version: int | None) -> tuple[Record, int]:
        try:
            record = _decode(text.decode("utf-8"))
        except (ValueError, RecursionError) as error:
            raise self._error(f"line {number} is not JSON in UTF-8: {error}") from None
        if not isinstance(record, dict):
            raise self._error(f"line {number} is not a record")
        stated = record.pop("check", None)
        if stated is None and (version or record.get(VERSION_KEY)) != VERSION:
            return record, 0
        # The second way serves a line that another tool has spaced anew.
        check = _own_check(text) or zlib.crc32(_text(record))
        if stated != f"{check:08x}":
            raise self._error(f"line {number} is damaged: it fails its check")
        return record, check

    def _header(self, lines: Iterator[tuple[int, bytes]]) -> Record:
        if (first := next(lines, None)) is None:
            raise self._error("it is empty")
        header = self._parse(*first, None)[0]
        if VERSION_KEY not in header:
            raise self._error("it has no header")
        if header[VERSION_KEY] not in (1, VERSION):
            raise UnsupportedError(
                f"{self._store.describe(self.name)}: manifest version {header[VERSION_KEY]!r} is "
                f"unknown; this release reads 1 and {VERSION}"
            )
        return header

    def _record(self, number: int, text: bytes, version: int) -> tuple[Record, int]:
        record, check = self._parse(number, text, version)
        if wrong := ill_typed(record):
            raise self._error(f"in line {number}, {wrong} is missing or of the wrong type")
        return record, check

    def _require_whole(self, header: Record, count: int, total: int) -> None:
        if header[VERSION_KEY] == 1:
            return
        if count != header.get("records"):
            raise self._error(f"it has {count:,} records, and should have {header.get('records')}")
        if total != header.get("chain"):
            raise self._error("its records are not those that its header describes")


def _stripped(line: bytes) -> bytes:
    return line.strip().removeprefix(b"\xef\xbb\xbf")


def _own_check(text: bytes) -> int | None:
    """The check that ends a line, if it is right."""
    check = zlib.crc32(text[:-_CHECK_SIZE])
    return check if text.endswith(b', "check": "%08x"}' % check) else None


def ill_typed(record: Record) -> str | None:
    """A field that a record needs, and lacks."""
    wanted = _MEMBER_FIELDS if "offset" in record else _OUTPUT_FIELDS
    for key, kind in wanted if "output" in record else _FAILURE_FIELDS:
        value: Any = record.get(key)
        if type(value) is not kind or (isinstance(value, int) and not 0 <= value < 1 << 62):
            return key
    return None
