"""`gpucodec info`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

import gpucodec
from gpucodec.cli.options import Json
from gpucodec.cli.printing import complain, print_json, print_table
from gpucodec.errors import CodecError


def info(
    path: Annotated[Path, Argument(help="A .gpc file, a JPEG, a shard, or a folder.")],
    json: Json = False,
) -> None:
    """Show each image's codec, shape, type and size."""
    from gpucodec.dataset.contents import Contents
    from gpucodec.storage import open_store

    found: list[dict[str, Any]] = []
    failed = False
    for item in Contents(open_store(path)).items():
        if item.is_image and (item.record or path.is_file() or item.entry.name.endswith(".gpc")):
            try:
                about = gpucodec.info(item.read())
            except CodecError as error:
                complain(f"{item.name}: {error}")
                failed = True
                continue
            bpp = round(8 * item.entry.size / about.pixels, 3)
            found.append(
                {
                    "name": item.name,
                    "codec": about.codec,
                    "shape": about.shape,
                    "dtype": str(about.dtype),
                    "bytes": item.entry.size,
                    "bpp": bpp,
                }
            )
    if json:
        print_json(found[0] if len(found) == 1 and path.is_file() else found)
    elif found:
        print_table(
            [
                list(found[0]),
                *(
                    [
                        " x ".join(map(str, v)) if isinstance(v, tuple) else str(v)
                        for v in row.values()
                    ]
                    for row in found
                ),
            ],
            4,
        )
    raise typer.Exit(failed)
