"""What is kept while an object store is written to: objects that wait, and changes under way."""

import contextlib
import itertools
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from gpucodec.storage.protocol import CONNECTIONS, Staged

_IN_MEMORY = 1 << 18  # Bytes of one object.


class Spooled(Staged):
    """In memory while it is small, and then in a local file."""

    def __init__(self, path: Path) -> None:
        self._path, self._tail, self._written = path, bytearray(), 0

    def write(self, data: bytes) -> None:
        self._tail += data
        self.size += len(data)
        if len(self._tail) > _IN_MEMORY:
            self._spill()

    def _spill(self) -> None:
        with self._path.open("ab") as file:
            file.truncate(self._written)
            file.write(self._tail)
        self._tail, self._written = bytearray(), self.size

    def truncate(self, size: int) -> None:
        self.size, self._written = size, min(size, self._written)
        del self._tail[size - self._written :]

    def close(self) -> None:
        if self._written:
            self._spill()

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()

    @property
    def content(self) -> bytes | Path:
        """Once it is closed."""
        return self._path if self._written else bytes(self._tail)


class Uploads:
    """Changes run side by side, but those of one name in turn. After a failure, none starts."""

    def __init__(self, scratch: str) -> None:
        self._scratch, self._numbers = Path(scratch), itertools.count()
        self._pool = ThreadPoolExecutor(CONNECTIONS, "gpucodec-upload")
        self._room = threading.Semaphore(4 * CONNECTIONS)
        self._pending: dict[str, Future[None]] = {}
        self._error: BaseException | None = None

    def stage(self) -> Spooled:
        return Spooled(self._scratch / f"staged-{next(self._numbers)}")

    def start(self, name: str, change: Callable[[], None]) -> None:
        def run() -> None:
            try:
                if not self._error:
                    change()
            except BaseException as error:
                self._error = self._error or error
            finally:
                self._room.release()

        self.settle(name)
        if len(self._pending) > 64 * CONNECTIONS:
            self._pending = {key: own for key, own in self._pending.items() if not own.done()}
        self._room.acquire()
        self._pending[name] = self._pool.submit(run)

    def settle(self, name: str | None = None) -> None:
        """Wait for one name's change, or for all. Raises the first failure of any."""
        pending = self._pending
        wait(list(pending.values()) if name is None else [pending[name]] if name in pending else [])
        if self._error:
            raise self._error

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
