"""study, bench and doctor."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import gpucodec
from gpucodec.cli.data_sets import Device, Json, Threads
from gpucodec.cli.printing import complain, print_json, print_table, progress_bar
from gpucodec.errors import OptionError


def study(
    images: Annotated[list[Path], Argument(help="Images, and folders of them.")],
    out: Annotated[Path, Option(help="The folder for results.csv, report.html and the figures.")],
    methods: Annotated[str | None, Option(metavar="A,B", help="The default is all.")] = None,
    sample: Annotated[int | None, Option(help="Study only so many of the images.")] = None,
    seed: Annotated[int, Option(help="Chooses the sample.")] = 0,
    device: Device = "auto",
    threads: Threads = None,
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
        )
    for name, cause in result.omitted.items():
        complain(f"{name} was left out: {cause}")
    print_table([("Points", str(len(result.rows))), ("Report", str(result.report))], 2)
    raise typer.Exit(bool(result.failures))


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


def doctor(json: Json = False) -> None:
    """Show versions, the instruction set and the GPUs, run their self-check, and say what to
    install.
    """
    from gpucodec.study import machine

    facts, healthy = machine.diagnose()
    if json:
        print_json(facts)
    else:
        _print_facts(facts)
    raise typer.Exit(not healthy)


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise OptionError(
            f"whole numbers with commas between were expected, not {text!r}"
        ) from None


def _print_facts(facts: dict[str, Any]) -> None:
    print_table([(key.replace("_", " "), str(value)) for key, value in facts.items() if value], 2)


def _print_bench(result: dict[str, Any]) -> None:
    _print_facts(result["machine"])
    print()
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
    print()
    if result["no_gpu"]:
        print(f"The GPU columns are empty: {result['no_gpu']}.")
    for task, least in result["gpu_pays_from_megapixels"].items():
        print(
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
