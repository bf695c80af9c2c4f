"""Sorts more items than memory should hold."""

import heapq
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import IO, Any, TypeVar

T = TypeVar("T")
_HELD = 4096  # Items that are sorted in memory at once: some 8 MB of records.
_PAGE = 8  # Items that are read back at once, from each sorted run.


def sorted_on_disk(items: Iterable[T], key: Callable[[T], Any]) -> Iterator[T]:
    """A stable sort, through one temporary file unless the items are few."""
    rest = iter(items)
    run = sorted(islice(rest, _HELD), key=key)
    if len(run) < _HELD:
        yield from run
        return
    with tempfile.TemporaryFile() as file:
        runs = []
        while run:
            start = file.tell()
            for first in range(0, len(run), _PAGE):
                pickle.dump(run[first : first + _PAGE], file)
            runs.append(_read_run(file, start, file.tell()))
            run.clear()
            run = sorted(islice(rest, _HELD), key=key)
        yield from heapq.merge(*runs, key=key)


def _read_run(file: IO[bytes], position: int, end: int) -> Iterator[Any]:
    while position < end:
        file.seek(position)
        page, position = pickle.load(file), file.tell()
        yield from page
