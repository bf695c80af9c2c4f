"""The options that several commands take."""

from typing import Annotated

from typer import Option

Device = Annotated[str, Option(help="auto, cpu, cuda or cuda:N.")]
Threads = Annotated[int | None, Option(help="The default is every core.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
MaxPixels = Annotated[int, Option(min=1, help="Refuse larger images.")]
Overwrite = Annotated[
    bool,
    Option(
        "--overwrite", help="Replace other settings, another source's files, and files in the way."
    ),
]
