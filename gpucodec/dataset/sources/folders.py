"""Walks a tree of folders, of any depth."""

import errno
import os
from collections.abc import Hashable, Iterator

from gpucodec.dataset import names
from gpucodec.dataset.sources import opening
from gpucodec.dataset.sources.entry import Entry
from gpucodec.storage import Status, Store

_NOT_THERE = f"it cannot be read: {os.strerror(errno.ENOENT)}"
_FAULTS = {"file": "", "broken link": _NOT_THERE}


def walk(
    store: Store, skipped: set[Hashable], open_archives: bool = False, scratch: str = ""
) -> Iterator[Entry]:
    """Links are followed, except to a folder above them or to one whose identity is in `skipped`.

    A folder that cannot be listed gives one entry, "*", with the error.
    """
    above: list[Hashable] = []
    waiting = [("", 0)]  # Folders with their depths, the next one last.
    opened: dict[str, Entry] = {}  # The archives among them.
    while waiting:
        folder, depth = waiting.pop()
        prefix = folder + "/" * bool(folder)
        if folder in opened:
            yield from opening.members(opened.pop(folder), scratch, prefix)
            continue
        del above[depth:]
        try:
            identity = store.identity(folder)
            if identity is not None and (identity in skipped or identity in above):
                continue
            known, folders = store.statuses(folder)
        except OSError as error:
            yield Entry(prefix + "*", store, folder, error=_cause(error))
            continue
        above.append(identity)
        for name in [own for own in known if opening.is_named_so(own)] if open_archives else ():
            if name not in folders and opening.opens(
                whole := _entry(store, prefix + name, False, known[name])
            ):
                opened[whole.name] = whole
                folders.append(name)
                del known[name]
        waiting += ((prefix + name, depth + 1) for name in sorted(folders, reverse=True))
        rivals = names.with_rivals(known)
        for name in sorted(known, key=names.order):
            yield _entry(store, prefix + name, name in rivals, known[name])


def _entry(store: Store, name: str, rivalled: bool, status: Status | None) -> Entry:
    try:
        status = status or store.status(name)
    except OSError as error:
        return Entry(name, store, name, error=_cause(error))
    if status is None:
        return Entry(name, store, name, error=_NOT_THERE)
    fault = _FAULTS.get(status.kind, "it is not a regular file")
    return Entry(name, store, name, status.size, status.stamp, None, None, rivalled, fault)


def _cause(error: OSError) -> str:
    return f"it cannot be read: {error.strerror or error}"
