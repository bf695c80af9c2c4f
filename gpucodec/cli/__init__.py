"""The `gpucodec` command: argument parsing and printing, and nothing else."""

import logging
import sys
from typing import Annotated

import typer

import gpucodec
from gpucodec.cli import bench, compress, decompress, doctor, info, study, verify
from gpucodec.cli.printing import complain, say
from gpucodec.errors import CodecError, DeviceError, OptionError

app = typer.Typer(
    help=(
        "Fast image compression for large data sets. Exit status: 0 all done, 1 some file failed, "
        "2 wrong usage."
    ),
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    compress.compress,
    decompress.decompress,
    verify.verify,
    info.info,
    study.study,
    bench.bench,
    doctor.doctor,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        say(gpucodec.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run the command, and turn the errors that a user can cause into one line and a status."""
    logging.getLogger("imagecodecs").setLevel(logging.ERROR)
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    try:
        app(prog_name="gpucodec")
    except MemoryError:
        complain("there is not enough memory")
        sys.exit(1)
    except (CodecError, DeviceError, OSError) as error:
        complain(str(error))
        sys.exit(2 if isinstance(error, OptionError) else 1)
