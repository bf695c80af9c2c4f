"""`gpucodec doctor`."""

from typing import Annotated

import typer

from gpucodec.cli.options import Json
from gpucodec.cli.printing import print_facts, print_json


def doctor(
    json: Json = False,
    full: Annotated[
        bool,
        typer.Option(
            "--full",
            help="Compare every codec and array function with the CPU, on each GPU and from "
            "several threads and streams. It fails if there is no GPU.",
        ),
    ] = False,
) -> None:
    """Show versions, the instruction set and the GPUs, run their self-check, and say what to
    install.
    """
    from gpucodec.study.doctor import diagnose

    facts, healthy = diagnose(full)
    if json:
        print_json(facts)
    else:
        print_facts(facts)
    raise typer.Exit(not healthy)
