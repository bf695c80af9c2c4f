"""Reads a data set's images by number, and checks that each is the one that was asked for."""

import array
import hashlib
import threading
from collections.abc import Iterable

from gpucodec.dataset import names
from gpucodec.dataset.contents import Contents, Item
from gpucodec.errors import CodecError, CorruptError
from gpucodec.storage import Store

_UNKNOWN = -1
_lock = threading.Lock()


def _short(sha256: str) -> int:
    """Sixty bits of a hash, which are all that is kept."""
    try:
        return int(sha256[:15], 16)
    except ValueError:
        return _UNKNOWN


class Locator:
    """Holds no open files, so it pickles.

    A later run may move an image, or replace it by a newer version. Then it is found by its name.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        contents = Contents(store)
        self.fault = contents.fault
        self.names: list[str] = []
        self._table = self._places(item for item in contents.items() if item.is_image)
        self._looked: object = None  # The state of the store when an image was last sought.

    def _places(self, items: Iterable[Item]) -> tuple[list[str], "array.array[int]"]:
        """The paths; and for each image its path's number, offset, size and hash."""
        paths: dict[str, int] = {}
        places = array.array("q")
        for name, entry, _, record in items:
            if entry.member is not None or (entry.error and entry.in_archive):
                raise CodecError(
                    f"{name}: {entry.error or 'Dataset reads folders and tar files, not a zip'}"
                )
            self.names.append(name)
            own = _short(record["output_sha256"]) if record else _UNKNOWN
            places.extend(
                (paths.setdefault(entry.path, len(paths)), entry.offset or 0, entry.size, own)
            )
        return list(paths), places

    def read(self, index: int) -> bytes:
        """The stored bytes of the image at a position that is in range."""
        try:
            return self._read(index)
        except CodecError:
            with _lock:
                self._look_again(index)
            return self._read(index)

    def _read(self, index: int) -> bytes:
        paths, places = self._table
        number, offset, size, expected = places[4 * index : 4 * index + 4]
        try:
            data = self._store.read(paths[number], offset, size)
        except (FileNotFoundError, NotADirectoryError):
            raise CodecError(
                f"{self.names[index]}: {self._store.describe(paths[number])} is missing"
            ) from None
        if expected != _UNKNOWN and _short(hashlib.sha256(data).hexdigest()) != expected:
            raise CorruptError(
                f"{self.names[index]}: {self._store.describe(paths[number])} is damaged: the hash "
                "does not match the manifest"
            )
        return data

    def _look_again(self, index: int) -> None:
        paths, places = self._table
        state = self._store.status(names.MANIFEST), self._store.status(paths[places[4 * index]])
        if state == self._looked:
            return
        self._looked = state
        numbers = {name: number for number, name in enumerate(self.names)}
        paths, places = list(paths), places[:]
        known = {path: number for number, path in enumerate(paths)}
        for name, entry, is_image, record in Contents(self._store).items():
            if is_image and record and name in numbers:
                own = known.setdefault(entry.path, len(known)), entry.offset or 0, entry.size
                start = 4 * numbers[name]
                places[start : start + 4] = array.array(
                    "q", (*own, _short(record["output_sha256"]))
                )
        self._table = list(known), places
