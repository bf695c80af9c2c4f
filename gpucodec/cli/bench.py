"""`gpucodec bench`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import gpucodec
from gpucodec.cli.options import Json, Threads
from gpucodec.cli.printing import complain, print_facts, print_json, print_table, progress_bar, say
from gpucodec.errors import OptionError


def bench(
    out: Annotated[Path, Option(help="The folder for bench.json and bench.png.")] = Path(
        "gpucodec-bench"
    ),
    sides: Annotated[
        str, Option(metavar="A,B", help="Image sizes, in pixels a side.")
    ] = "256,1024",
    batches: Annotated[str, Option(metavar="A,B", help="Images in one call.")] = "1,8",
    repeats: Annotated[int, Option(help="The best of so many runs counts.")] = 3,
    image: Annotated[
        Path | None, Option(help="A photograph to use. The default is synthetic.")
    ] = None,
    device: Annotated[str, Option(help="The GPU: cuda or cuda:N; or cpu for none.")] = "cuda",
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Time each stage and codec, the CPU against the GPU."""
    pixels = gpucodec.imread(image) if image else None
    with progress_bar("bench", lambda: None) as progress:
        result = gpucodec.study.bench(
            out,
            sides=_numbers(sides),
            batches=_numbers(batches),
            repeats=repeats,
            image=pixels,
            device=device,
            threads=threads,
            progress=progress,
        )
    if json:
        print_json(result)
    else:
        _print_bench(result)
    raise typer.Exit(any(row["agree"] is False for row in result["rows"]))


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(
            f"whole numbers with commas between were expected, not {text!r}"
        ) from None


def _print_bench(result: dict[str, Any]) -> None:
    print_facts(result["machine"])
    say()
    head = (
        "Megapixels a second",
        "Side",
        "Batch",
        "CPU",
        "GPU",
        "GPU, no transfers",
        "Outputs agree",
    )
    body = [
        (
            row["task"],
            str(row["side"]),
            str(row["batch"]),
            *(f"{row[key]:.1f}" if row[key] else "-" for key in ("cpu", "gpu", "gpu_resident")),
            {True: "yes", False: "NO", None: "-"}[row["agree"]],
        )
        for row in result["rows"]
    ]
    print_table([head, *body])
    say()
    if result["no_gpu"]:
        say(f"The GPU columns are empty: {result['no_gpu']}.")
    for task, least in result["gpu_pays_from_megapixels"].items():
        say(
            f"{task}: the GPU "
            + (
                f"pays from {least:.2g} megapixels a call."
                if least
                else "does not pay at these sizes."
            )
        )
    print_table([("Wrote", name) for name in result["files"]], 2)
    if len(result["files"]) == 1:
        complain("no plot was drawn, as Matplotlib is missing: pip install 'gpucodec[study]'")
