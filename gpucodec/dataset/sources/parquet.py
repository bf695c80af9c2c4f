"""The rows of a Parquet file as samples: an image, a .json of its other columns, and a .cls."""

import base64
import json
import os
import threading
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

from gpucodec.errors import OptionError
from gpucodec.formats.recognise import HEAD, SUFFIXES, format_of
from gpucodec.storage import Store

_KEPT_GROUPS = 2  # One that is being listed, and one that is being coded.
_groups: OrderedDict[tuple[str, int, int, int], list[tuple[str, bytes]]] = OrderedDict()
_lock = threading.Lock()


def _library() -> Any:
    try:
        import pyarrow.parquet
    except ImportError:
        raise OptionError("Parquet files need pyarrow: pip install 'gpucodec[parquet]'") from None
    return pyarrow


def _holds_files(kind: Any) -> bool:
    """Whether a column is binary, or is Hugging Face's {bytes, path}."""
    types = _library().types
    if types.is_struct(kind):
        return {field.name for field in kind} == {"bytes", "path"}
    return bool(types.is_binary(kind) or types.is_large_binary(kind))


def has_images(store: Store, path: str) -> bool:
    """Whether some column may hold them. Any other table is a file like any other."""
    with store.open(path) as file:
        schema = _library().parquet.ParquetFile(file).schema_arrow
    return any(_holds_files(field.type) for field in schema)


def _as_text(value: Any) -> str:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else str(value)


def _files_of(row: dict[str, Any], stem: str, columns: list[str]) -> Iterator[tuple[str, bytes]]:
    """A second column of files has its name before its suffix. All else goes into the JSON."""
    for number, column in enumerate(columns):
        data = value = row[column]
        if isinstance(value, dict):
            data = value["bytes"]
        if not data:
            continue
        if isinstance(value, dict) and value["path"]:
            row[column] = {"path": value["path"]}
        else:
            del row[column]
        tag = "".join(c if c.isascii() and c.isalnum() else "_" for c in column)
        suffix = SUFFIXES.get(format_of(data[:HEAD]) or "", (".bin",))[0]
        yield stem + f".{number}-{tag}" * bool(number) + suffix, data
    if type(label := row.get("label")) is int:
        yield f"{stem}.cls", b"%d" % label
    yield f"{stem}.json", json.dumps(row, default=_as_text, ensure_ascii=False).encode()


def _read(table: Any, group: int) -> list[tuple[str, bytes]]:
    about, schema = table.metadata, table.schema_arrow
    first = sum(about.row_group(i).num_rows for i in range(group))
    columns = [field.name for field in schema if _holds_files(field.type)]
    columns.sort(key=lambda name: name not in ("image", "img"))
    digits, rows = max(len(str(about.num_rows)), 6), table.read_row_group(group, use_threads=False)
    return [
        file
        for number, row in enumerate(rows.to_pylist(), first)
        for file in _files_of(row, f"{number:0{digits}}", columns)
    ]


def files_in(store: Store, path: str, stamp: int, group: int) -> list[tuple[str, bytes]]:
    """The names and bytes of one row group's files. A process keeps the latest few groups."""
    key = store.describe(path), stamp, group, os.getpid()
    with _lock:
        if key not in _groups:
            while len(_groups) > _KEPT_GROUPS:
                _groups.popitem(last=False)
            with store.open(path) as file:
                _groups[key] = _read(_library().parquet.ParquetFile(file), group)
        _groups.move_to_end(key)
        return _groups[key]


def count_groups(store: Store, path: str) -> int:
    """Of rows."""
    with store.open(path) as file:
        return int(_library().parquet.ParquetFile(file).num_row_groups)
