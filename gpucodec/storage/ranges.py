"""Reading ranges with few requests."""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from gpucodec.storage.requests import Changed, Object

_LEAST, MOST = 1 << 18, 1 << 24  # Bytes in a request.
_GAP = 1 << 18  # That is cheaper to read than to skip with another request.


class RangeReader(io.RawIOBase):
    """A request that follows on from the last is larger. The object must not change meanwhile."""

    def __init__(self, get: Callable[[int, int], tuple[bytes, Object]], place: str) -> None:
        self._get, self._place, self._position = get, place, 0
        self._held, self._start = b"", 0
        self._object: Object | None = None

    def _fetch(self, size: int) -> Object:
        follows = 0 <= self._position - self._start - len(self._held) <= _GAP
        size = max(size, _LEAST, min(4 * len(self._held) * follows, MOST))
        (self._held, found), self._start = self._get(self._position, size), self._position
        if found != (self._object or found):
            raise Changed(self._place)
        self._object = found
        return found

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        base = (self._object or self._fetch(0)).size if whence == 2 else self._position * whence
        if base + offset < 0:
            raise OSError("a seek to before the start")
        self._position = base + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._object and self._position >= self._object.size:
            return 0
        if not 0 <= self._position - self._start < len(self._held):
            self._fetch(len(buffer))
        part = memoryview(self._held)[self._position - self._start :][: len(buffer)]
        buffer[: len(part)] = part
        self._position += len(part)
        return len(part)


def joined(ranges: Sequence[tuple[str, int, int]]) -> Iterator[tuple[str, int, int, list[int]]]:
    """Names, starts and ends that cover the ranges, each with the places of those that it holds."""
    own: tuple[str, int, int, list[int]] | None = None
    for i in sorted(range(len(ranges)), key=ranges.__getitem__):
        name, offset, size = ranges[i]
        if own and own[0] == name and offset <= own[2] + _GAP and offset + size <= own[1] + MOST:
            own[3].append(i)
            own = name, own[1], max(own[2], offset + size), own[3]
            continue
        if own:
            yield own
        own = name, offset, offset + size, [i]
    if own:
        yield own
