"""One pool of threads for the host's work. The native stages release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from gpucodec import validate
from gpucodec.backends.scopes import THREAD_PREFIX, inherit_device

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")
R = TypeVar("R")
V = TypeVar("V", covariant=True)

_pools: dict[int, "ThreadPoolExecutor"] = {}  # By process: threads do not survive a fork.


def thread_count(threads: int | None) -> int:
    """Check a `threads` argument. None means every core that this process may use."""
    if threads is not None:
        return validate.integer("threads", threads, 1)
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    return min(cores, cpu_quota() or cores)


@cache
def cpu_quota(system: Path = Path("/")) -> int | None:
    """The cores that a container may use, rounded up: the least of its control groups'."""

    def words(path: Path) -> list[str]:
        try:
            return path.read_text(errors="replace").split()
        except OSError:
            return []

    quotas = []
    for line in words(system / "proc/self/cgroup"):
        _, controllers, group = [*line.split(":", 2), "", ""][:3]
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Within a container, the top of the tree may be its own group, whatever the path says.
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            place = system / "sys/fs/cgroup" / controllers / folder
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            found = [word for name in names for word in words(place / name)]
            if len(found) == 2 and all(word.isdecimal() and int(word) for word in found):
                quotas.append(-(-int(found[0]) // int(found[1])))
    return min(quotas, default=None)


def _pool() -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor

    pid = os.getpid()
    if pid not in _pools:
        _pools.setdefault(pid, ThreadPoolExecutor(512, THREAD_PREFIX))
    return _pools[pid]


class Pending(Protocol[V]):
    """What `in_order` needs of a future."""

    def done(self) -> bool: ...

    def cancel(self) -> object: ...

    def result(self) -> V: ...


def in_background(call: Callable[[], R]) -> Pending[R]:
    """Start a call that spends its time waiting."""
    return _pool().submit(call)


class Ready(Generic[R]):
    """A future for what took no time. A real one would cost ten microseconds."""

    def __init__(self, value: R) -> None:
        self._value = value

    def done(self) -> bool:
        return True

    def cancel(self) -> bool:
        return False

    def result(self) -> R:
        return self._value


def in_order(
    submit: Callable[[T], Pending[R]], items: Iterable[T], window: int
) -> Generator[R, None, None]:
    """The results of the futures that `submit` makes, in order, with `window` of them under way."""
    pending: deque[Pending[R]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            while pending and (len(pending) >= window or pending[0].done()):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def ahead(submit: Callable[[T], Any], items: Iterable[T], count: int) -> Generator[Any, None, None]:
    """The same for a slow consumer: while it has one result, `count` more are under way."""
    futures = map(submit, items)
    pending = deque(islice(futures, count))
    try:
        while pending:
            pending.extend(islice(futures, 1))
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def stream_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Apply `function` to a stream of any length, on threads, and give the results in order."""
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads, THREAD_PREFIX, inherit_device()) as pool:
        yield from in_order(lambda item: pool.submit(function, item), items, 4 * threads)


def parallel_map(function: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    """Apply `function` on up to `threads` threads, and raise the error of the earliest item.

    The caller works too, so calls may nest without waiting for a free thread.
    """
    if threads == 1 or len(items) <= 1:
        return [function(item) for item in items]
    results: dict[int, R] = {}
    errors: dict[int, BaseException] = {}
    indices = iter(range(len(items)))
    lock = threading.Lock()

    def work() -> None:
        while not errors:
            with lock:
                index = next(indices, None)
            if index is None:
                return
            try:
                results[index] = function(items[index])
            except BaseException as error:
                errors[index] = error

    helpers = [_pool().submit(work) for _ in range(min(threads, len(items)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    if errors:
        raise errors[min(errors)]
    return [results.pop(index) for index in range(len(items))]
