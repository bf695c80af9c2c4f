"""Feeds a Loader from a remote store: in large blocks, in an order that suits them, and ahead.

A block is a run of up to 16 MB of one shard, or one file.
"""

import contextlib
import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gpucodec.dataset.locator import Locator
from gpucodec.storage.protocol import CONNECTIONS
from gpucodec.training.sampling import Draws
from gpucodec.typing import PathLike

BLOCK = 1 << 24
MIXED = 8  # Shards that are read side by side. A block of each makes the shuffle's buffer.
# That are held or under way, unless a batch needs more.
_AHEAD_BYTES, _AHEAD_BLOCKS = 1 << 28, 2048
Fetched = Callable[[], list[bytes | None]]


class DiskCache:
    """Blocks in a local folder, up to a size. Each is named by the hashes of its images.

    When it is full it keeps what this run has used: an epoch reads everything once, so to drop the
    least recent would drop each block just before it is needed.
    """

    def __init__(self, folder: PathLike, size: int) -> None:
        self._folder, self._size, self._started = Path(folder), size, time.time() - 1
        self._folder.mkdir(parents=True, exist_ok=True)
        self._lock, self._counted = threading.Lock(), 0.0
        self._stale: list[tuple[float, int, Path]] = []
        self._used = 0

    def _count(self) -> None:
        """Again now and then, since other ranks may share the folder."""
        found = []
        for path in self._folder.glob("*.block"):
            with contextlib.suppress(OSError):
                found.append(((own := path.stat()).st_mtime, own.st_size, path))
        self._used, self._counted = sum(own[1] for own in found), time.monotonic()
        self._stale = sorted((own for own in found if own[0] < self._started), reverse=True)

    def _has_room(self, size: int) -> bool:
        with self._lock:
            if not self._counted or time.monotonic() > self._counted + 10:
                self._count()
            while self._used + size > self._size and self._stale:
                _, freed, path = self._stale.pop()
                if path.stat().st_mtime < self._started:
                    path.unlink()
                    self._used -= freed
            self._used += size * (fits := self._used + size <= self._size)
            return fits

    def through(self, name: str, size: int, read: Callable[[], bytes]) -> bytes:
        """The block, from here or else from `read`. A fault of the cache costs only time."""
        path = self._folder / f"{name}.block"
        with contextlib.suppress(OSError):
            if len(data := path.read_bytes()) == size:
                os.utime(path)
                return data
        data = read()
        with contextlib.suppress(OSError):
            if len(data) == size and self._has_room(size):
                with tempfile.NamedTemporaryFile(
                    dir=self._folder, suffix=".block", delete=False
                ) as file:
                    file.write(data)
                os.replace(file.name, path)
        return data


class Blocks:
    """Those that hold a data set's samples, which are at `places` in the locator."""

    def __init__(
        self, locator: Locator, places: NDArray[np.int64], cache: DiskCache | None
    ) -> None:
        self._locator, self._cache = locator, cache
        objects, self._offsets, self._sizes, hashes = (own[places] for own in locator.extents())
        shards = np.unique(objects, return_inverse=True)[1]
        keys, firsts, self._of = np.unique(
            shards << 24 | self._offsets // BLOCK, return_index=True, return_inverse=True
        )
        self._shards, self._places = keys >> 24, places[firsts]
        self._starts, self._ends = self._offsets[firsts], np.zeros(len(keys), np.int64)
        self._hashes = np.zeros(len(keys), np.int64)
        np.minimum.at(self._starts, self._of, self._offsets)
        np.maximum.at(self._ends, self._of, self._offsets + self._sizes)
        np.add.at(self._hashes, self._of, hashes)
        self._is_hashed = bool((hashes >= 0).all())
        self.are_shared = len(keys) < len(places)

    def order(self, draws: Draws, ranks: int) -> NDArray[np.int64]:
        """A shuffle of the shards, of which each rank has a run; and within that, of each buffer.

        Every `ranks`th sample is one rank's.
        """
        count = len(self._of)
        turn = np.argsort(draws.order(int(self._shards.max()) + 1))[self._shards[self._of]]
        line, chance = np.lexsort((self._offsets, turn)), np.argsort(draws.order(count))
        order, start = np.empty(count, np.int64), 0
        for rank in range(ranks):
            own = line[start : (start := start + len(range(rank, count, ranks)))]
            if len(own):
                groups = (turn[own] - turn[own[0]]) // MIXED
                order[rank::ranks] = own[
                    np.lexsort((chance[own], self._offsets[own] // BLOCK, groups))
                ]
        return order

    def _read(self, block: int) -> bytes | None:
        """None leaves it to the locator, which finds what has moved, or names the fault."""
        store, path = self._locator.store, self._locator.path(int(self._places[block]))
        start, size = int(self._starts[block]), int(self._ends[block] - self._starts[block])
        with contextlib.suppress(OSError):
            if not (self._cache and self._is_hashed):
                return store.read(path, start, size)
            name = hashlib.sha256(
                repr((path, start, int(self._hashes[block]))).encode()
            ).hexdigest()
            return self._cache.through(name[:32], size, lambda: store.read(path, start, size))
        return None

    def fetching(
        self, batches: Sequence[NDArray[np.int64]]
    ) -> Iterator[tuple[NDArray[np.int64], Fetched]]:
        """Each batch, with a call that waits for its bytes. Each block is asked for once."""
        if not batches:
            return
        used = self._of[np.concatenate(batches)]
        numbers = np.repeat(np.arange(len(batches)), list(map(len, batches)))
        blocks, firsts = np.unique(used, return_index=True)
        last = np.zeros(len(self._starts), np.int64)
        np.maximum.at(last, used, numbers)
        waiting = iter(blocks[np.argsort(firsts)].tolist())
        held: dict[int, Future[bytes | None]] = {}
        sizes, total = self._ends - self._starts, 0
        pool = ThreadPoolExecutor(CONNECTIONS, "gpucodec-fetch")
        try:
            for number, batch in enumerate(batches):
                own = self._of[batch].tolist()
                needed = set(own) - held.keys()
                while needed or (total < _AHEAD_BYTES and len(held) < _AHEAD_BLOCKS):
                    if (block := next(waiting, None)) is None:
                        break
                    held[block], total = pool.submit(self._read, block), total + sizes[block]
                    needed.discard(block)
                yield batch, self._cutter(batch, [held[block] for block in own])
                for block in {block for block in own if last[block] == number}:
                    del held[block]
                    total -= sizes[block]
        except GeneratorExit:
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        pool.shutdown(wait=False)

    def _cutter(self, batch: NDArray[np.int64], blocks: list[Future[bytes | None]]) -> Fetched:
        starts = (self._offsets[batch] - self._starts[self._of[batch]]).tolist()
        sizes = self._sizes[batch].tolist()
        return lambda: [
            (block.result() or b"")[start : start + size] or None
            for block, start, size in zip(blocks, starts, sizes, strict=True)
        ]
