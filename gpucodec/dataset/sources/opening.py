"""Takes tars, zips and Parquet files as folders.

A compressed tar or a row group cannot be read at an offset, so it is unpacked into a depot. Its
files are then ranges like a plain tar's, for any thread or worker and in any order.
"""

import contextlib
import os
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from gpucodec.backends.threads import Pending, Ready, in_background, in_order
from gpucodec.dataset import names
from gpucodec.dataset.sources import archives, parquet
from gpucodec.dataset.sources.entry import Entry
from gpucodec.errors import OptionError
from gpucodec.storage import FULL, Depot

_SUFFIXES = (".tar", ".tgz", ".tar.gz", ".tar.bz2", ".tar.xz", ".zip", ".parquet")


def is_named_so(name: str) -> bool:
    """Whether its suffix is one of theirs. Those of the Finder's notes on them do not count."""
    return name.lower().endswith(_SUFFIXES) and not name.rpartition("/")[2].startswith("._")


def opens(entry: Entry) -> bool:
    """One that cannot be read opens too, and so is reported."""
    if entry.error or not is_named_so(entry.name):
        return False
    try:
        return not _is_parquet(entry) or parquet.has_images(entry.store, entry.path)
    except OptionError:
        raise
    except Exception:  # pyarrow has errors of its own.
        return True


def _is_parquet(entry: Entry) -> bool:
    return entry.name.lower().endswith(".parquet")


class Archive(NamedTuple):
    """Stands for the files in it."""

    whole: Entry


class _Part(NamedTuple):
    """A tar, a zip, or some row groups."""

    whole: Entry
    groups: range | None
    is_last: bool = True


class _Listed(NamedTuple):
    entries: list[Entry]
    fault: str = ""  # Why there may be more.
    depot: Depot | None = None  # Which holds any that were unpacked.


# Starts a call, and gives it that depot or another in its place.
Submit = Callable[[Callable[[Depot | None], Any], Depot | None], Pending[Any]]


def _here(call: Callable[[Depot | None], Any], depot: Depot | None) -> Pending[Any]:
    return in_background(partial(call, depot))


class Opener:
    """Lists up to `window` archives or parts at once, through `submit`.

    Without a depot, files that would have to be unpacked get entries that cannot be read.
    """

    def __init__(self, depot: Depot | None = None, submit: Submit = _here, window: int = 3) -> None:
        self._depot, self._submit, self._window = depot, submit, window
        self._unneeded: deque[tuple[Depot, str]] = deque()

    def for_names(self) -> "Opener":
        """One that unpacks nothing."""
        return Opener(None, self._submit, self._window)

    def members(self, whole: Entry) -> list[Entry]:
        """Of one tar or zip, in `names.order`. Its damage is raised."""
        found: list[Entry] = self._submit(partial(_members, whole), self._depot).result()
        return found

    def opened(self, found: Iterable[Entry | Archive]) -> Iterator[Entry]:
        """Each archive becomes its files. Damage gives one more, "~", with the error."""
        fault, waiting = "", deque[Entry | _Part]()

        def submit(own: Entry | _Part) -> Pending[_Listed]:
            waiting.append(own)
            if isinstance(own, Entry):
                return Ready(_Listed([own]))
            return self._submit(partial(_listed, own), self._depot)

        for listed in in_order(submit, _parts(found), self._window):
            if isinstance(own := waiting.popleft(), Entry):
                yield own
                continue
            whole, fault = own.whole, fault or listed.fault
            self._free_room(listed, whole)
            yield from listed.entries
            if own.is_last and fault:
                error, fault = f"the archive cannot be read: {fault}", ""
                yield Entry(f"{whole.name}/~", whole.store, whole.path, error=error)

    def _free_room(self, listed: _Listed, whole: Entry) -> None:
        """Drop what no entry refers to, and watch what these do if that was unpacked."""
        while self._unneeded:
            depot, name = self._unneeded.popleft()
            depot.drop(name)
        if listed.depot and listed.entries and (member := listed.entries[0]).path != whole.path:
            weakref.finalize(member.store, self._unneeded.append, (listed.depot, member.path))


def _parts(found: Iterable[Entry | Archive]) -> Iterator[Entry | _Part]:
    for own in found:
        if isinstance(own, Entry):
            yield own
            continue
        runs: list[range] = []
        with contextlib.suppress(Exception):  # Listing it says what is wrong.
            runs = (
                parquet.parts_of(own.whole.store, own.whole.path) if _is_parquet(own.whole) else []
            )
        yield from (_Part(own.whole, run, run is runs[-1]) for run in runs)
        if not runs:
            yield _Part(own.whole, None)


def _members(whole: Entry, depot: Depot | None) -> list[Entry]:
    return list(archives.members(whole.store, whole.path, depot))


def _listed(part: _Part, depot: Depot | None) -> _Listed:
    whole = part.whole
    try:
        found = _rows(whole, part.groups, depot) if _is_parquet(whole) else _members(whole, depot)
    except (OptionError, MemoryError):
        raise
    except Exception as error:  # Each library has its own.
        if getattr(error, "errno", None) in FULL:
            raise
        return _Listed([], str(getattr(error, "strerror", None) or error) or repr(error))
    return _Listed([own._replace(name=f"{whole.name}/{own.name}") for own in found], "", depot)


def _rows(whole: Entry, groups: range | None, depot: Depot | None) -> list[Entry]:
    """With no groups given, all. The .json of row 0 carries the table's metadata."""
    found, offset = [], 0
    with depot.new_file() if depot else contextlib.nullcontext(Path(os.devnull)) as path:
        with path.open("wb") as file:
            for name, data in parquet.files_in(whole.store, whole.path, groups):
                found.append(whole._replace(name=name, size=file.write(data), offset=offset))
                offset += len(data)
        place = archives.kept(depot, path) if depot else {"error": archives.ONLY_LISTED}
    if found and not (groups and groups.start):
        first = next(i for i, entry in enumerate(found) if entry.name.endswith(".json"))
        metadata = parquet.metadata_of(whole.store, whole.path)
        found[first] = found[first]._replace(metadata=metadata or None)
    rivals = names.with_rivals([entry.name for entry in found])
    found.sort(key=lambda entry: names.order(entry.name))
    return [entry._replace(**place, rivalled=entry.name in rivals) for entry in found]
