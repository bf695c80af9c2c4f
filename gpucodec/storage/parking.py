"""The depot of an object store. A helper uploads an object, and the writer completes the upload.

An upload that nobody completes takes room, and may show in no listing. So each has a note in the
depot's folder, by which a later run finds it.
"""

import contextlib
import hashlib
import json
import secrets
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gpucodec.storage.protocol import STATE, Depot, Unnamed
from gpucodec.storage.requests import ABSENT, Driver

if TYPE_CHECKING:
    from gpucodec.storage.remote import RemoteStore

FOLDER = f"{STATE}/scratch"
_NOTE = ".upload"


@dataclass
class Parked(Unnamed):
    """An upload that has all its parts."""

    upload: str
    tags: list[str]
    note: str  # Its name.
    sha256: str
    size: int

    def finish(self, replaces: str, driver: Driver, key: str) -> str:
        return driver.finish(key, self.upload, self.tags, replaces)

    def discard(self) -> None:
        """That is left to `sweep`."""


class RemoteDepot(Depot):
    """Its store is a reader's, so it holds no lease and keeps no listing."""

    store: "RemoteStore"

    def __init__(self, store: "RemoteStore") -> None:
        self.store = store

    @contextlib.contextmanager
    def new_file(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="gpucodec-") as folder:
            yield Path(folder, secrets.token_hex(12))

    def keep(self, file: Path) -> str:
        self.store.write(name := f"{FOLDER}/{file.name}", file, ABSENT)
        return name

    def drop(self, name: str) -> None:
        with contextlib.suppress(OSError):
            self.store.remove(name)

    def park(self, file: Path, name: str) -> Parked:
        store, spare, size = self.store, f"{FOLDER}/{file.name}", file.stat().st_size
        upload = store.ask(name, lambda driver, key: driver.begin(key, store.key(spare)))
        store.write(spare + _NOTE, json.dumps([name, upload]).encode(), ABSENT)
        most = store.ask(name, lambda driver, _: driver.part_size)

        def add(number: int, part: bytes | Path) -> str:
            return store.ask(name, lambda driver, key: driver.add(key, upload, number, part))

        with file.open("rb") as reader:
            parts = enumerate(iter(lambda: reader.read(most), b""), 1)
            tags = [add(1, file)] if size <= most else [add(*own) for own in parts]
            reader.seek(0)
            sha256 = hashlib.file_digest(reader, "sha256").hexdigest()
        return Parked(upload, tags, spare + _NOTE, sha256, size)

    def sweep(self) -> None:
        """Remove all that is here. What cannot be removed stays for the next time."""
        with contextlib.suppress(OSError):
            for name in self.store.listing(FOLDER)[0]:
                if name.endswith(_NOTE):
                    self._abort(f"{FOLDER}/{name}")
                self.store.remove(f"{FOLDER}/{name}")

    def _abort(self, note: str) -> None:
        """It may have been completed, or this user may not be allowed to."""
        with contextlib.suppress(FileNotFoundError, PermissionError, ValueError, TypeError):
            name, upload = json.loads(self.store.read(note, 0, 1 << 13))
            self.store.ask(name, lambda driver, key: driver.abort(key, upload))
