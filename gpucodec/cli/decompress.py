"""`gpucodec decompress`."""

from typing import Annotated

from typer import Argument, Option

import gpucodec
from gpucodec.cli.options import (
    Device,
    Json,
    MaxPixels,
    Overwrite,
    Storage,
    Threads,
    storage_options,
)
from gpucodec.cli.runs import count_stored, report_run
from gpucodec.validate import MAX_PIXELS


def decompress(
    src: Annotated[str, Argument(help="A compressed folder, a shard, or one file.")],
    dst: Annotated[str, Argument(help="A folder; or for one file, a .png, .tif or .npy file.")],
    keep_names: Annotated[
        bool, Option("--keep-names", help="Use each source's name, format and orientation.")
    ] = False,
    device: Device = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
    max_pixels: MaxPixels = MAX_PIXELS,
    storage: Storage = None,
    json: Json = False,
) -> None:
    """Restore a data set: as the original files where they were kept, and otherwise as PNG."""
    report_run(
        "decompress",
        lambda progress: gpucodec.decompress(
            src,
            dst,
            device,
            threads,
            keep_names=keep_names,
            overwrite=overwrite,
            storage_options=storage_options(storage),
            max_pixels=max_pixels,
            progress=progress,
        ),
        lambda: count_stored(src, storage_options(storage)),
        json,
    )
