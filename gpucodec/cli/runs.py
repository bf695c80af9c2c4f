"""Shows a run over a data set: its progress, its summary and its exit status."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from gpucodec.cli.printing import complain, print_json, print_table, progress_bar, size_text

if TYPE_CHECKING:
    from gpucodec.dataset.summary import Progress, Summary


def count_stored(path: str, options: dict[str, Any]) -> int:
    """How many files a progress bar should expect."""
    from gpucodec.dataset.contents import Contents
    from gpucodec.storage import open_store

    return sum(1 for _ in Contents(open_store(path, options)).items())


def report_run(
    label: str,
    start: Callable[["Progress"], "Summary"],
    count: Callable[[], int | None],
    json: bool,
) -> None:
    from gpucodec.storage import FULL

    advice = (
        ""
        if label == "verify"
        else "; what is finished is kept, so run the same command again to go on"
    )
    try:
        with progress_bar(label, count, early=label == "compress") as progress:
            summary = start(progress)
    except KeyboardInterrupt:
        complain(f"interrupted{advice}")
        raise typer.Exit(130) from None
    except OSError as error:
        if error.errno not in FULL:
            raise
        complain(f"the disk is full ({error.strerror}){advice}")
        raise typer.Exit(1) from None
    if json:
        print_json(summary.as_dict())
    else:
        for warning in summary.warnings:
            complain(f"warning: {warning}")
        print_table(_summary_rows(label, summary.as_dict()), 2)
    raise typer.Exit(bool(summary.failures))


def _summary_rows(label: str, s: dict[str, Any]) -> list[tuple[str, str]]:
    kinds = [
        f"{s[kind]:,} {kind}"
        for kind in ("encoded", "repacked", "stored", "copied", "failed")
        if s[kind]
    ]
    notes = ", ".join(kinds) + f"; {s['skipped']:,} done already" * bool(s["skipped"])
    rows = [("Files", f"{s['files']:,}" + f" ({notes})" * bool(notes))]
    if label != "verify":
        rows += ("Bytes in", size_text(s["bytes_in"])), ("Bytes out", size_text(s["bytes_out"]))
    if label == "compress" and s["ratio"]:
        rows.append(("Ratio", f"{s['ratio']:.2f}:1"))
    if s["mean_psnr"] is not None:
        rows.append(("PSNR", f"lowest {s['lowest_psnr']:.2f} dB, mean {s['mean_psnr']:.2f} dB"))
    if label != "verify":
        rows += (
            ("Speed", f"{s['megapixels_per_second']:.1f} MP/s, {s['seconds']:.2f} s"),
            ("Device", s["device"]),
        )
    return rows
