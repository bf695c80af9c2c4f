"""`gpucodec verify`."""

from typing import Annotated

from typer import Argument, Option

import gpucodec
from gpucodec.cli.options import Json, MaxPixels, Storage, Threads, storage_options
from gpucodec.cli.runs import count_stored, report_run
from gpucodec.validate import MAX_PIXELS


def verify(
    path: Annotated[str, Argument(help="A compressed folder, a shard, or one file.")],
    against: Annotated[
        str | None, Option(metavar="SRC", help="Measure the quality again, against these sources.")
    ] = None,
    threads: Threads = None,
    quick: Annotated[bool, Option("--quick", help="Check hashes only.")] = False,
    max_pixels: MaxPixels = MAX_PIXELS,
    storage: Storage = None,
    json: Json = False,
) -> None:
    """Check every hash and header, decode every image, and name what is damaged or missing."""
    report_run(
        "verify",
        lambda progress: gpucodec.verify(
            path,
            against,
            threads,
            quick=quick,
            storage_options=storage_options(storage),
            max_pixels=max_pixels,
            progress=progress,
        ),
        lambda: count_stored(path, storage_options(storage)),
        json,
    )
