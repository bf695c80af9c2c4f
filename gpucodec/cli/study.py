"""`gpucodec study`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from gpucodec.cli.options import Device, Threads
from gpucodec.cli.printing import complain, print_table, progress_bar


def study(
    images: Annotated[list[Path], Argument(help="Images, and folders of them.")],
    out: Annotated[Path, Option(help="The folder for results.csv, report.html and the figures.")],
    methods: Annotated[str | None, Option(metavar="A,B", help="The default is all.")] = None,
    sample: Annotated[int | None, Option(help="Study only so many of the images.")] = None,
    seed: Annotated[int, Option(help="Chooses the sample.")] = 0,
    device: Device = "auto",
    threads: Threads = None,
    score: Annotated[
        str | None,
        Option(
            metavar="MODULE:FUNCTION",
            help="Your function of a batch of sources and a batch of decoded images. It returns "
            "a number for each, or their mean.",
        ),
    ] = None,
    min_score: Annotated[
        float | None, Option(help="Find the smallest settings that score at least this.")
    ] = None,
    max_score: Annotated[float | None, Option(help="The same, for a score that is a loss.")] = None,
) -> None:
    """Sweep methods from about 2:1 to 150:1, and write tables and a report."""
    from gpucodec.study import running

    chosen = running.checked_methods(methods)
    with progress_bar(
        "study", lambda: len(chosen) * len(running.find_images(images, out, sample, seed))
    ) as progress:
        result = running.run(
            images,
            out,
            chosen,
            sample=sample,
            seed=seed,
            device=device,
            threads=threads,
            progress=progress,
            score=score,
            min_score=min_score,
            max_score=max_score,
        )
    for name, cause in result.omitted.items():
        complain(f"{name} was left out: {cause}")
    smallest = [
        (f"Smallest {method}", f"{row['parameter'] or 0:.6g}, at {row['bpp']:.3f} bits a pixel")
        for method, row in result.smallest.items()
    ]
    print_table([("Points", str(len(result.rows))), *smallest, ("Report", str(result.report))], 2)
    raise typer.Exit(bool(result.failures))
