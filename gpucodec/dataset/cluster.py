"""Runs calls on a Dask cluster, and says in plain words what went wrong there."""

import pickle
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from gpucodec.errors import CodecError, OptionError

_CONNECT_SECONDS = 20
_WORKER_SECONDS = 30  # How long a cluster may be without workers: enough for one to restart.
_POLL_SECONDS = 1
_RESUME = "what is finished is kept, so run the same command again to go on"


class LostError(CodecError):
    """The cluster can do no more work."""


class FatalError(CodecError):
    """A job, or one whose result it takes, ends the workers that run it."""


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    try:
        import distributed
    except ImportError:
        raise OptionError("a scheduler needs Dask: pip install 'gpucodec[dask]'") from None
    client_type: Any = distributed.Client
    try:
        client = client_type(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"the Dask scheduler at {address} cannot be reached: {error}") from error
    try:
        yield Cluster(client, address)
    finally:
        with suppress(OSError):
            client.close(_POLL_SECONDS * 5)


class Cluster:
    """A connection to a scheduler."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self.address = client, address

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
            if self._client.status == "running" and not cut_off:
                raise
            raise LostError(f"the Dask scheduler at {self.address} was lost; {_RESUME}") from error

    def threads(self) -> int:
        """Of all the present workers."""
        with self.errors():
            return int(sum(self._client.nthreads().values()))

    def submit(
        self, name: str, call: Callable[..., Any], inputs: Sequence["Job"] = (), priority: int = 0
    ) -> "Job":
        """The call is given the results of `inputs`, which go from worker to worker."""
        key, futures = f"gpucodec-{name}-{uuid.uuid4().hex}", [job.future for job in inputs]
        sealed = _Sealed(call)
        with self.errors():
            return Job(self, self._client.submit(sealed, *futures, key=key, priority=priority))


class Job:
    """Its result stays on a worker while this is referred to, and is made anew if that one dies."""

    def __init__(self, cluster: Cluster, future: Any) -> None:
        self._cluster, self.future = cluster, future

    def done(self) -> bool:
        return bool(self.future.done())

    def cancel(self) -> None:
        self.future = None

    def result(self) -> Any:
        """Wait, and bring it here."""
        from distributed import KilledWorker

        cluster, staffed = self._cluster, time.monotonic()
        while True:
            try:
                with cluster.errors():
                    return self.future.result(_POLL_SECONDS)
            except KilledWorker:
                cause = "each Dask worker that took it died, perhaps for want of memory"
                raise FatalError(cause) from None
            except TimeoutError as error:
                if self.future.status == "error" and self.future.exception() is error:
                    raise
                staffed = time.monotonic() if cluster.threads() else staffed
            if time.monotonic() - staffed > _WORKER_SECONDS:
                raise LostError(
                    f"the Dask cluster at {cluster.address} has had no workers for "
                    f"{_WORKER_SECONDS} s; {_RESUME}"
                )


class _Sealed:
    """A call as bytes. Dask would search its arguments for keys, unpickle them, and log them."""

    def __init__(self, call: Callable[..., Any]) -> None:
        from distributed.protocol import pickle as by_value

        dumps: Any = by_value.dumps  # It can send a codec that the user's script defines.
        self._data = zlib.compress(dumps(call), 1)

    def __call__(self, *inputs: Any) -> Any:
        return pickle.loads(zlib.decompress(self._data))(*inputs)
