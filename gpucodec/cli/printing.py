"""Results go to standard output; progress and diagnostics to standard error."""

import errno
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from gpucodec.errors import CodecError
from gpucodec.text import printable


def complain(message: str) -> None:
    """One line on standard error, if that is open."""
    if sys.stderr:
        with suppress(OSError):
            print(f"gpucodec: {printable(message, sys.stderr.encoding)}", file=sys.stderr)


def say(line: str = "") -> None:
    """One line on standard output. Raises CodecError if it cannot be written."""
    try:
        if not sys.stdout:
            raise OSError(errno.EBADF, "it is closed")
        print(line, flush=True)
    except OSError as error:
        if sys.stdout:  # Python would try again on its way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise CodecError(
            f"the result cannot be written to standard output: {error.strerror}"
        ) from error


def print_json(value: Any) -> None:
    """One line of JSON, in ASCII."""
    say(json.dumps(value))


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Columns after the first `left` are aligned to the right."""
    cells = [
        [printable(cell, getattr(sys.stdout, "encoding", None)) for cell in row] for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say(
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
    label: str, count: Callable[[], int | None], *, early: bool = False
) -> Iterator[Callable[[str, str | None], None]]:
    """Gives a callback that reports failures and, on a terminal, moves a bar.

    `count` runs in the background, since listing a large data set takes a while. If
    `early`, the run moves the bar itself, as a `Watcher`.
    """
    if not (sys.stderr and sys.stderr.isatty()):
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

        def report(name: str, error: str | None) -> None:
            if error:
                bar.console.out(
                    f"gpucodec: {printable(f'{name}: {error}', sys.stderr.encoding)}",
                    highlight=False,
                )
            if not early:
                bar.advance(task)

        if early:
            vars(report)["advance"] = lambda: bar.advance(task)

        def set_total() -> None:
            with suppress(CodecError, OSError):  # The run itself reports these.
                bar.update(task, total=count())

        threading.Thread(target=set_total, daemon=True).start()
        yield report


def print_facts(facts: dict[str, Any]) -> None:
    """Names and values, less the empty ones."""
    print_table([(key.replace("_", " "), str(value)) for key, value in facts.items() if value], 2)
