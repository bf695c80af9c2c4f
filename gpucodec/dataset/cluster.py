"""Runs a run's tasks on a Dask cluster. Workers write temporary files; the client commits them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from gpucodec.backends.threads import in_order
from gpucodec.dataset.transcode import Outcome, Settings, Task, convert
from gpucodec.errors import OptionError

_LEAST_WINDOW = 64  # Leaves work for workers that join later.


@contextmanager
def connect(
    address: str, settings: Settings
) -> Iterator[Callable[[Iterable[Sequence[Task]]], Iterator[list[Outcome]]]]:
    """Gives a function from a stream of tasks to their results, in order."""
    try:
        import distributed
    except ImportError:
        raise OptionError("a scheduler needs Dask: pip install 'gpucodec[dask]'") from None
    client_type: Any = distributed.Client
    try:
        client = client_type(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(f"the Dask scheduler at {address} cannot be reached: {error}") from error

    def submit(tasks: Sequence[Task]) -> Any:
        if tasks:
            return client.submit(_Call(settings._replace(threads=1), tasks), pure=False)
        nothing: Future[list[Outcome]] = Future()
        nothing.set_result([])
        return nothing

    with client:
        window = max(_LEAST_WINDOW, 4 * sum(client.nthreads().values()))
        yield lambda tasks: in_order(submit, tasks, window)


class _Call:
    """Hides the arguments from Dask, which would search them for keys of its own."""

    __name__ = "gpucodec-convert"

    def __init__(self, settings: Settings, tasks: Sequence[Task]) -> None:
        self._job, self._tasks = settings, tasks

    def __call__(self) -> list[Outcome]:
        return convert(self._job, self._tasks)
