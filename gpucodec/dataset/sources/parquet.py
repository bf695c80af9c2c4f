"""The rows of a Parquet file as samples: an image, a .json of its other columns, and a .cls."""

import base64
import json
from collections.abc import Iterator
from itertools import count
from typing import Any

from gpucodec.errors import OptionError
from gpucodec.formats.recognise import HEAD, SUFFIXES, format_of
from gpucodec.storage import Store

_PART_BYTES, _PART_ROWS = 1 << 25, 2048  # Small row groups are taken together, up to these.
_BATCH_ROWS = 16  # That are Python objects at once.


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


def metadata_of(store: Store, path: str) -> dict[str, str]:
    """What its writer noted of the whole table, such as the names of classes."""
    with store.open(path) as file:
        pairs = _library().parquet.read_metadata(file).metadata or {}
    return {
        key.decode(errors="backslashreplace"): value.decode(errors="backslashreplace")
        for key, value in pairs.items()
        if key != b"ARROW:schema"
    }


def parts_of(store: Store, path: str) -> list[range]:
    """Runs of row groups, which can be read apart."""
    with store.open(path) as file:
        about = _library().parquet.read_metadata(file)
    parts, first, size, rows = [], 0, 0, 0
    for number in range(about.num_row_groups):
        group = about.row_group(number)
        size, rows = size + group.total_byte_size, rows + group.num_rows
        if size >= _PART_BYTES or rows >= _PART_ROWS or number == about.num_row_groups - 1:
            parts.append(range(first, number + 1))
            first, size, rows = number + 1, 0, 0
    return parts


def files_in(store: Store, path: str, groups: range | None) -> Iterator[tuple[str, bytes]]:
    """The names and bytes of the files in some row groups, or in all, read a group at a time."""
    with store.open(path) as file:
        table = _library().parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
        about = table.metadata
        groups = groups or range(about.num_row_groups)
        numbers = count(sum(about.row_group(i).num_rows for i in range(groups.start)))
        columns = [field.name for field in table.schema_arrow if _holds_files(field.type)]
        columns.sort(key=lambda name: name not in ("image", "img"))
        digits = max(len(str(about.num_rows)), 6)
        for group in groups:
            for rows in table.iter_batches(_BATCH_ROWS, [group], use_threads=False):
                for row in rows.to_pylist():
                    yield from _files_of(row, f"{next(numbers):0{digits}}", columns)
