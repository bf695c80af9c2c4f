"""`gpucodec info`."""

from itertools import islice
from typing import Annotated, Any

import typer
from typer import Argument, Option

import gpucodec
from gpucodec.cli.options import Json, Storage, storage_options
from gpucodec.cli.printing import complain, print_json, print_table
from gpucodec.errors import CodecError

_LISTED = 10  # Classes in the text. JSON has them all.


def info(
    path: Annotated[str, Argument(help="A .gpc file, a JPEG, a shard, or a folder.")],
    json: Json = False,
    summary: Annotated[bool, Option("--summary", help="Give the totals alone.")] = False,
    storage: Storage = None,
) -> None:
    """Show each image's codec, shape, type and size; and a folder's counts, classes and bytes."""
    from gpucodec.dataset.census import Census
    from gpucodec.dataset.contents import Contents
    from gpucodec.dataset.sources import status_of
    from gpucodec.storage import open_store

    found: list[dict[str, Any]] = []
    census, failed = Census(), False
    store = open_store(path, storage_options(storage))
    is_file = status_of(store).kind == "file"
    for item in Contents(store).items():
        about = None
        if item.is_image and (item.record or is_file or item.entry.name.endswith(".gpc")):
            try:
                about = gpucodec.info(item.read())
            except CodecError as error:
                complain(f"{item.name}: {error}")
                failed = True
                continue
        if not item.entry.error:
            census.add(item, about)
        if about and not summary:
            size = item.entry.size
            row = {
                "name": item.name,
                "codec": about.codec,
                "shape": about.shape,
                "dtype": str(about.dtype),
            }
            found.append(row | {"bytes": size, "bpp": round(8 * size / about.pixels, 3)})
    if json:
        one = len(found) == 1 and is_file
        print_json(census.as_dict() if summary else found[0] if one else found)
        raise typer.Exit(failed)
    if found:
        print_table([list(found[0]), *(list(map(_text, row.values())) for row in found)], 4)
    if summary or not is_file:
        _print_totals(census.as_dict(), after_table=bool(found))
    raise typer.Exit(failed)


def _text(value: Any) -> str:
    return " x ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _print_totals(totals: dict[str, Any], *, after_table: bool) -> None:
    rows = []
    for key, value in totals.items():
        if isinstance(value, int):
            rows.append([key.replace("_", " "), f"{value:,}"])
        elif key == "sizes" and value:
            rows.append([key, ", ".join(f"{name} {_text(own)}" for name, own in value.items())])
        elif value:
            listed = ", ".join(f"{name} ({own:,})" for name, own in islice(value.items(), _LISTED))
            rows.append([key, f"{len(value):,}: {listed}" + ", ..." * (len(value) > _LISTED)])
    if after_table:
        print()
    print_table(rows, 2)
