"""Where a data set's bytes are. Nothing above this package calls the operating system on them."""

import re
from collections.abc import Mapping
from typing import Any, TypeAlias

from gpucodec.errors import OptionError
from gpucodec.storage.local import LocalDepot, LocalStore, StagedFile
from gpucodec.storage.protocol import FULL, Depot, Staged, Status, Store, Unnamed
from gpucodec.typing import PathLike

__all__ = [
    "FULL",
    "WAITING",
    "Depot",
    "LocalDepot",
    "LocalStore",
    "Options",
    "Staged",
    "StagedFile",
    "Status",
    "Store",
    "Unnamed",
    "open_store",
]

WAITING = 8  # Further threads for work that waits for a remote store, file by file.
Options: TypeAlias = Mapping[str, Any] | None
_URL = re.compile(r"(?:[a-z][a-z0-9+]*::)*([a-z][a-z0-9+]*)://(.*)", re.I | re.S)


def open_store(place: PathLike | Store, options: Options = None) -> Store:
    """The store whose root is `place`: a folder or a file, which need not exist yet.

    `options` go to fsspec, for a URL. Those under a protocol's name are for that one alone.
    """
    if isinstance(place, Store):
        return place
    if not isinstance(options, Mapping | None):
        raise OptionError("storage_options must be a dict")
    if not (isinstance(place, str) and (url := _URL.fullmatch(place))):
        return LocalStore(place)
    if url[1].lower() in ("file", "local") and not url.start(1):
        return LocalStore(url[2])
    from gpucodec.storage.remote import RemoteStore

    options = options or {}
    is_keyed = options and all(isinstance(own, Mapping) for own in options.values())
    if (
        is_keyed
        and not url.start(1)
        and not any(name.endswith(("kwargs", "headers")) for name in options)
    ):
        options = options.get(url[1].lower(), {})
    return RemoteStore(place, options)
