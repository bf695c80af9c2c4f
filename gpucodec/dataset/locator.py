"""Reads a data set's images by number, and checks that each is the one that was asked for."""

import array
import contextlib
import hashlib
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.dataset import names, stated_labels
from gpucodec.dataset.contents import Contents, Item, recorded
from gpucodec.dataset.digests import sha256_all
from gpucodec.dataset.stated_labels import StatedLabels
from gpucodec.errors import CodecError, CorruptError
from gpucodec.native import core
from gpucodec.storage import Store

_UNKNOWN = -1
_FIELDS = 5  # Of ManifestScan::Place, in native/dataset/manifest.hpp.
_lock = threading.Lock()


def _short(sha256: str) -> int:
    """Sixty bits of a hash, which are all that is kept."""
    try:
        return int(sha256[:15], 16)
    except ValueError:
        return _UNKNOWN


def _text_at(texts: bytearray, start: int) -> str:
    return texts[start : texts.index(0, start)].decode("utf-8", "surrogatepass")


def _append(texts: bytearray, text: str) -> int:
    start = len(texts)
    texts += text.encode("utf-8", "surrogatepass").replace(b"\0", b"?") + b"\0"
    return start


class Extents(NamedTuple):
    """Where images are. `objects` has a number for each file or shard, and `hashes` 60 bits."""

    objects: NDArray[np.int64]
    offsets: NDArray[np.int64]
    sizes: NDArray[np.int64]
    hashes: NDArray[np.int64]


class Locator:
    """Holds no open files, so it pickles; and no object for each image, so it is small.

    A later run may move an image, or replace it by a newer version. Then it is found by its name.
    """

    def __init__(self, store: Store) -> None:
        self.store = store
        contents = Contents(store)
        self.fault = contents.fault
        self.header = contents.index.header if contents.index else {}
        self._looked: object = None  # The state of the store when an image was last sought.
        self._has_labels = bool(self.header.get("has_labels"))
        self._clear()
        if manifest := contents.index and contents.index.settled:
            with contextlib.suppress(CodecError):  # The slow way says what is wrong.
                for record in manifest.skim(self._take):
                    self._add(recorded(store, record))
                return
            self._clear()
        for item in contents.items():
            self._add(item)

    def _clear(self) -> None:
        self._names, self._paths, self._places = bytearray(), bytearray(), array.array("q")
        self._last_path = "\0", 0

    def _take(self, lines: memoryview, checked: bool, chain: int) -> tuple[int, int, int]:
        bases = len(self._names), len(self._paths)
        used, records, chain, own_names, paths, places = core.scan_manifest(
            lines, checked, chain, *bases
        )
        try:
            (own_names + paths).decode()
        except UnicodeDecodeError as error:
            raise CorruptError(str(error)) from None
        self._names += own_names
        self._paths += paths
        self._places.frombytes(places)
        return used, records, chain

    def _add(self, item: Item) -> None:
        name, entry, is_image, record = item
        self._has_labels |= "label" in record
        if not is_image:
            return
        if entry.member is not None or (entry.error and entry.in_archive):
            raise CodecError(
                f"{name}: {entry.error or 'Dataset reads folders and tar files, not a zip'}"
            )
        self._places.extend((_append(self._names, name), *self._place_of(item)))

    def _place_of(self, item: Item) -> tuple[int, int, int, int]:
        name, entry, _, record = item
        own = _short(record["output_sha256"]) if record else _UNKNOWN
        beside = entry.path == name + ".gpc"
        if not beside and entry.path != self._last_path[0]:
            self._last_path = entry.path, _append(self._paths, entry.path)
        return -1 if beside else self._last_path[1], entry.offset or 0, entry.size, own

    def __len__(self) -> int:
        return len(self._places) // _FIELDS

    def name(self, index: int) -> str:
        """The source's."""
        return _text_at(self._names, self._places[_FIELDS * index])

    def stated_labels(self) -> StatedLabels:
        """There are none unless archives were opened."""
        if not self._has_labels:
            return StatedLabels()
        contents = Contents(self.store)
        if manifest := contents.index and contents.index.settled:
            return StatedLabels(manifest.records_with(stated_labels.FIELDS))
        return StatedLabels(item.record for item in contents.items())

    def folders(self) -> list[tuple[str, int]]:
        """Each run of images in one folder: the folder, and how many there are."""
        starts = core.folder_starts(self._names)
        ends = [*starts[1:], len(self)]
        return [
            (self.name(start).rpartition("/")[0], end - start)
            for start, end in zip(starts, ends, strict=False)
        ]

    def _range(self, index: int) -> tuple[str, int, int, int]:
        name, path, offset, size, expected = self._places[_FIELDS * index : _FIELDS * (index + 1)]
        own = _text_at(self._names, name) + ".gpc" if path < 0 else _text_at(self._paths, path)
        return own, offset, size, expected

    def read(self, index: int) -> bytes:
        """The stored bytes of the image at a position that is in range."""
        try:
            return self._read(index)
        except CodecError:
            with _lock:
                self._look_again(index)
            return self._read(index)

    def read_all(self, indices: Sequence[int]) -> list[bytes]:
        """`read` for each. A remote store is asked for them all at once."""
        many = self.store.is_remote and len(indices) > 1
        found = self.read_many(indices, 1) if many else [None] * len(indices)
        return [data or self.read(i) for data, i in zip(found, indices, strict=True)]

    def extents(self) -> Extents:
        """Of every image."""
        _, paths, offsets, sizes, hashes = np.array(self._places).reshape(-1, _FIELDS).T
        return Extents(
            np.where(paths < 0, -1 - np.arange(len(paths)), paths), offsets, sizes, hashes
        )

    def path(self, index: int) -> str:
        """Of the object that holds an image."""
        return self._range(index)[0]

    def read_many(
        self, indices: Sequence[int], threads: int, found: Sequence[bytes | None] | None = None
    ) -> list[bytes | None]:
        """Those that are where they were, and sound. `read` finds the others, or says why not.

        They may have been `found` already.
        """
        ranges = list(map(self._range, indices))
        found = (
            self.store.read_many([own[:3] for own in ranges], threads) if found is None else found
        )
        digests = sha256_all([data or b"" for data in found], threads)
        hashes = (np.frombuffer(digests, ">u8")[::4] >> 4).tolist()
        return [
            data if own[3] in (short, _UNKNOWN) else None
            for data, own, short in zip(found, ranges, hashes, strict=True)
        ]

    def _read(self, index: int) -> bytes:
        path, offset, size, expected = self._range(index)
        try:
            data = self.store.read(path, offset, size)
        except (FileNotFoundError, NotADirectoryError):
            raise CodecError(
                f"{self.name(index)}: {self.store.describe(path)} is missing"
            ) from None
        if expected != _UNKNOWN and _short(hashlib.sha256(data).hexdigest()) != expected:
            raise CorruptError(
                f"{self.name(index)}: {self.store.describe(path)} is damaged: the hash "
                "does not match the manifest"
            )
        return data

    def _look_again(self, index: int) -> None:
        state = self.store.status(names.MANIFEST), self.store.status(self._range(index)[0])
        if state == self._looked:
            return
        self._looked = state
        numbers = {self.name(number): number for number in range(len(self))}
        places = self._places[:]
        for item in Contents(self.store).items():
            if item.is_image and item.record and item.name in numbers:
                start = _FIELDS * numbers[item.name]
                places[start + 1 : start + _FIELDS] = array.array("q", self._place_of(item))
        self._places = places
