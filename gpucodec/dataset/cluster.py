"""Runs a run's tasks on a Dask cluster. Workers read and encode; the client commits the results."""

import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gpucodec.backends.threads import in_order
from gpucodec.dataset.planning import Mapper
from gpucodec.dataset.transcode import Outcome, Settings, Task, convert
from gpucodec.errors import CodecError, OptionError

_LEAST_WINDOW = 64  # Leaves work for workers that join later.
_CONNECT_SECONDS = 20
_WORKER_SECONDS = 30  # How long a cluster may be without workers: enough for one to restart.
_POLL_SECONDS = 1
_RESUME = "what is finished is kept, so run the same command again to go on"


@contextmanager
def connect(address: str, settings: Settings) -> Iterator[Mapper]:
    """Gives a function from a stream of batches of tasks to their outcomes, in order."""
    try:
        import distributed
    except ImportError:
        raise OptionError("a scheduler needs Dask: pip install 'gpucodec[dask]'") from None
    client_type: Any = distributed.Client
    try:
        client = client_type(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"the Dask scheduler at {address} cannot be reached: {error}") from error
    cluster = _Cluster(client, address, settings._replace(threads=1))

    def mapper(batches: Iterable[Sequence[Task]]) -> Iterator[list[Outcome]]:
        window = max(_LEAST_WINDOW, 4 * cluster.threads())
        return in_order(lambda tasks: _Submission(cluster, tasks), batches, window)

    try:
        yield mapper
    finally:
        with suppress(OSError):
            client.close(_POLL_SECONDS * 5)


class _Cluster:
    def __init__(self, client: Any, address: str, settings: Settings) -> None:
        self.client, self.address, self.settings = client, address, settings

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Dask shows a lost scheduler in many ways, some of them as a plain Exception."""
        try:
            yield
        except (Exception, CancelledError) as error:
            cut_off = (
                isinstance(error, ConnectionError | CancelledError)
                or "Comm" in type(error).__name__
            )
            if self.client.status == "running" and not cut_off:
                raise
            raise CodecError(f"the Dask scheduler at {self.address} was lost; {_RESUME}") from error

    def threads(self) -> int:
        with self.errors():
            return int(sum(self.client.nthreads().values()))


class _Submission:
    """A batch of tasks under way, as a future."""

    def __init__(self, cluster: _Cluster, tasks: Sequence[Task]) -> None:
        self._cluster, self._tasks = cluster, tasks
        with cluster.errors():
            call = _Call(cluster.settings, tasks)
            self._future = cluster.client.submit(call, pure=False) if tasks else None

    def done(self) -> bool:
        return self._future is None or bool(self._future.done())

    def cancel(self) -> None:
        self._future = None  # Dask drops the work that nobody refers to.

    def result(self) -> list[Outcome]:
        from distributed import KilledWorker

        cluster, staffed = self._cluster, time.monotonic()
        while self._future is not None:
            try:
                with cluster.errors():
                    return list(self._future.result(_POLL_SECONDS))
            except KilledWorker:
                return self._find_killer()
            except TimeoutError:
                staffed = time.monotonic() if cluster.threads() else staffed
            if time.monotonic() - staffed > _WORKER_SECONDS:
                raise CodecError(
                    f"the Dask cluster at {cluster.address} has had no workers for "
                    f"{_WORKER_SECONDS} s; {_RESUME}"
                )
        return []

    def _find_killer(self) -> list[Outcome]:
        """One at a time, so that the others of the batch do not fail with it."""
        if len(self._tasks) > 1:
            return [_Submission(self._cluster, [task]).result()[0] for task in self._tasks]
        cause = "each Dask worker that took it died, perhaps for want of memory"
        return [self._tasks[0].failed(cause)]


class _Call:
    """Hides the arguments from Dask, which would search them for keys of its own."""

    __name__ = "gpucodec-convert"

    def __init__(self, settings: Settings, tasks: Sequence[Task]) -> None:
        self._settings, self._tasks = settings, tasks

    def __call__(self) -> list[Outcome]:
        return convert(self._settings, self._tasks)
