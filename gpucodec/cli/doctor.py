"""`gpucodec doctor`."""

import typer

from gpucodec.cli.options import Json
from gpucodec.cli.printing import print_facts, print_json


def doctor(json: Json = False) -> None:
    """Show versions, the instruction set and the GPUs, run their self-check, and say what to
    install.
    """
    from gpucodec.study.doctor import diagnose

    facts, healthy = diagnose()
    if json:
        print_json(facts)
    else:
        print_facts(facts)
    raise typer.Exit(not healthy)
