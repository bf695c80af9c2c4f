"""Where a data set's bytes are. Nothing above this package calls the operating system on them."""

from gpucodec.storage.local import LocalStore
from gpucodec.storage.protocol import FULL, Staged, Status, Store
from gpucodec.typing import PathLike

__all__ = ["FULL", "LocalStore", "Staged", "Status", "Store", "open_store"]


def open_store(place: PathLike | Store) -> Store:
    """The store whose root is `place`: a folder or a file, which need not exist yet."""
    return place if isinstance(place, Store) else LocalStore(place)
