"""Walks a tree of folders, of any depth."""

import errno
import os
from collections.abc import Hashable, Iterator
from functools import partial
from itertools import compress

from gpucodec.backends.threads import Pending, in_background, parallel_map
from gpucodec.dataset import names
from gpucodec.dataset.sources import opening
from gpucodec.dataset.sources.entry import Entry
from gpucodec.dataset.sources.opening import Archive
from gpucodec.storage import WAITING, Status, Store

_Listing = tuple[dict[str, Status | None], list[str]]
_NOT_THERE = f"it cannot be read: {os.strerror(errno.ENOENT)}"
_FAULTS = {"file": "", "broken link": _NOT_THERE}


def walk(store: Store, skipped: set[Hashable], open_archives: bool) -> Iterator[Entry | Archive]:
    """Links are followed, except to a folder above them or to one whose identity is in `skipped`.

    A folder that cannot be listed gives one entry, "*", with the error.
    """
    above: list[Hashable] = []
    waiting = [("", 0)]  # Folders with their depths, the next one last.
    archives: dict[str, Archive] = {}  # Among them.
    asked: dict[str, Pending[_Listing]] = {}  # A remote store lists some ahead.
    while waiting:
        for folder, _ in waiting[-WAITING:] if store.is_remote else ():
            if folder not in asked and folder not in archives:
                asked[folder] = in_background(partial(store.statuses, folder))
        folder, depth = waiting.pop()
        prefix, pending = folder + "/" * bool(folder), asked.pop(folder, None)
        if folder in archives:
            yield archives.pop(folder)
            continue
        del above[depth:]
        try:
            identity = store.identity(folder)
            if identity is not None and (identity in skipped or identity in above):
                continue
            known, folders = pending.result() if pending else store.statuses(folder)
        except OSError as error:
            yield Entry(prefix + "*", store, folder, error=_cause(error))
            continue
        above.append(identity)
        for whole in _archives(store, prefix, known, folders) if open_archives else ():
            archives[whole.name] = Archive(whole)
            folders.append(name := whole.name.removeprefix(prefix))
            del known[name]
        waiting += ((prefix + name, depth + 1) for name in sorted(folders, reverse=True))
        rivals = names.with_rivals(known)
        for name in sorted(known, key=names.order):
            yield _entry(store, prefix + name, name in rivals, known[name])


def _archives(
    store: Store, prefix: str, known: dict[str, Status | None], folders: list[str]
) -> list[Entry]:
    """In an object store, a file may have the name of a folder. Such a one stays a file."""
    own = (name for name in known if opening.is_named_so(name) and name not in folders)
    entries = [_entry(store, prefix + name, False, known[name]) for name in own]
    return list(compress(entries, parallel_map(opening.opens, entries, WAITING)))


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
