"""Lists the files of a folder, a tar or a zip, in the order of `names.order`, and opens them."""

from collections.abc import Iterator
from typing import cast

from gpucodec.dataset.sources import folders, opening
from gpucodec.dataset.sources.archives import is_archive
from gpucodec.dataset.sources.entry import Entry, digest
from gpucodec.dataset.sources.opening import Opener
from gpucodec.errors import OptionError
from gpucodec.storage import Status, Store

__all__ = [
    "Entry",
    "Opener",
    "digest",
    "entries",
    "is_archive",
    "is_one_file",
    "root_of",
    "status_of",
]


def status_of(store: Store) -> Status:
    """Of a root that must be a file or a folder."""
    status = store.status("")
    if status is None or status.kind == "broken link":
        raise OptionError(f"{store.describe('')} does not exist")
    if status.kind == "special":
        raise OptionError(f"{store.describe('')} is not a file or folder")
    return status


def is_one_file(store: Store) -> bool:
    """Whether the root is neither a folder nor an archive."""
    return status_of(store).kind == "file" and not is_archive(store, "")


def root_of(store: Store) -> str:
    """What the names of a source's files are relative to."""
    return store.parent()[0].location if is_one_file(store) else store.location


def entries(
    store: Store,
    skip: Store | None = None,
    opener: Opener | None = None,
    open_archives: bool = False,
) -> Iterator[Entry]:
    """The files of a folder, less the folder `skip`; the members of an archive; or one file.

    With `open_archives`, a folder's archives are folders, and a Parquet file is an archive.
    """
    status, opener = status_of(store), opener or Opener()
    if status.kind == "folder":
        found = folders.walk(store, {skip.identity("")} if skip else set(), open_archives)
        return opener.opened(found) if open_archives else cast(Iterator[Entry], found)
    whole = Entry("", store, "", status.size, status.stamp)
    if is_archive(store, ""):
        return iter(opener.members(whole))
    whole = whole._replace(name=store.parent()[1])
    if open_archives and opening.opens(whole):
        return opener.opened([opening.Archive(whole)])
    return iter([whole])
