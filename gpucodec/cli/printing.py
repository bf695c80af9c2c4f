"""Results go to standard output; progress and diagnostics to standard error."""

import json
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from gpucodec.errors import CodecError
from gpucodec.text import printable


def complain(message: str) -> None:
    """One line on standard error."""
    print(f"gpucodec: {printable(message, sys.stderr.encoding)}", file=sys.stderr)


def print_json(value: Any) -> None:
    """One line of JSON, in ASCII."""
    print(json.dumps(value))


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Columns after the first `left` are aligned to the right."""
    cells = [[printable(cell, sys.stdout.encoding) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print(
            "  ".join(
                (cell.ljust if i < left else cell.rjust)(width)
                for i, (cell, width) in enumerate(zip(row, widths, strict=True))
            ).rstrip()
        )


def size_text(count: float) -> str:
    """Such as "1.50 MB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 1000 or unit == "TB":
            break
        count /= 1000
    return f"{count:.{0 if unit == 'bytes' else 2}f} {unit}"


@contextmanager
def progress_bar(
    label: str, count: Callable[[], int | None]
) -> Iterator[Callable[[str, str | None], None]]:
    """Gives a callback that reports failures and, on a terminal, moves a bar.

    `count` runs in the background, since listing a large data set takes a while.
    """
    if not sys.stderr.isatty():
        yield lambda name, error: complain(f"{name}: {error}") if error else None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn(label),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task(label, total=None)

        def advance(name: str, error: str | None) -> None:
            if error:
                bar.console.out(
                    f"gpucodec: {printable(f'{name}: {error}', sys.stderr.encoding)}",
                    highlight=False,
                )
            bar.advance(task)

        def set_total() -> None:
            with suppress(CodecError, OSError):  # The run itself reports these.
                bar.update(task, total=count())

        threading.Thread(target=set_total, daemon=True).start()
        yield advance


def print_facts(facts: dict[str, Any]) -> None:
    """Names and values, less the empty ones."""
    print_table([(key.replace("_", " "), str(value)) for key, value in facts.items() if value], 2)
