"""The options that several commands take."""

import json
from typing import Annotated, Any

from typer import Option

from gpucodec.errors import OptionError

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
Storage = Annotated[
    list[str] | None,
    Option(
        "--storage-option",
        metavar="NAME=VALUE",
        help="For a URL's driver, such as endpoint_url=... or anon=true. The value may be JSON.",
    ),
]


def storage_options(settings: list[str] | None) -> dict[str, Any]:
    """What `Storage` gave. A message repeats none of it, since it may be secret."""
    options: dict[str, Any] = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals:
            raise OptionError("--storage-option takes NAME=VALUE")
        options[name] = text
        if text in ("true", "false", "null") or text.startswith(("{", "[")) or name == "port":
            try:
                options[name] = json.loads(text)
            except ValueError:
                raise OptionError(f"the value of --storage-option {name} is not JSON") from None
    return options
