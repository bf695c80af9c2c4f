"""Gives a run's work to a cluster. The command plans and commits, and handles only records.

Outputs stay with the workers that made them, until one packs them into a shard and stores that.
What the workers cannot do, the command does, with a warning.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import count, islice
from typing import Any, Generic, TypeVar

from gpucodec.backends.threads import Pending, in_order
from gpucodec.dataset import errands
from gpucodec.dataset.cluster import Cluster, FatalError, Job, LostError
from gpucodec.dataset.crew import Crew
from gpucodec.dataset.errands import Member, OutOfReachError, SharedDepot
from gpucodec.dataset.outputs.packing import Packed, Packer
from gpucodec.dataset.sources import Opener
from gpucodec.dataset.summary import Summary
from gpucodec.dataset.tars import Heading
from gpucodec.dataset.transcode import Held, Outcome, Settings, Task, convert
from gpucodec.errors import CodecError
from gpucodec.storage import Depot, Store

R = TypeVar("R")

_LEAST_WINDOW = 64  # Jobs under way. It leaves work for workers that join later.
_MOST_BATCHES = 4  # In one job. Dask's own cost is by the job.
_COUNT_SECONDS = 5  # How often the workers are counted.
_SOON, _FIRST = 1, 2  # Priorities above converting: what the command waits for goes before that.
_CHECKED = ("bytes", "output_sha256", "output")


class Workers(Crew):
    """Without `shards`, the outputs come to the command, which writes them."""

    are_here = False

    def __init__(
        self,
        settings: Settings,
        source: Store,
        destination: Store,
        scratch: str,
        cluster: Cluster,
        summary: Summary,
        shards: bool,
    ) -> None:
        super().__init__(settings._replace(threads=1), source, destination, scratch)
        self._cluster, self._summary, self._shards = cluster, summary, shards
        self._in_reach, self._has_warned, self._unpacked_here = True, False, False
        self._threads, self._counted = cluster.threads(), time.monotonic()

    def _thread_count(self) -> int:
        if time.monotonic() - self._counted > _COUNT_SECONDS:
            self._threads, self._counted = self._cluster.threads(), time.monotonic()
        return self._threads

    @cached_property
    def _depot(self) -> Depot:
        if not (depot := self._destination.depot()):
            raise OutOfReachError("this store cannot be shared")
        return SharedDepot(depot)

    def _stand_in(self, error: Exception) -> None:
        """The command is about to do a job that has failed."""
        self._in_reach &= not isinstance(error, OutOfReachError)
        if not self._has_warned:
            self._has_warned = True
            self._summary.warnings.append(
                f"the command did some of the Dask workers' work, which is slower: {error}"
            )

    def opener(self) -> Opener:
        return Opener(self._scratch, self._list, 3 + self._thread_count() // 4)

    def _list(self, call: Callable[[Depot | None], R], local: Depot | None) -> Pending[R]:
        def there() -> Job:
            return self._cluster.submit("list", partial(call, local and self._depot), (), _FIRST)

        def here() -> R:
            self._unpacked_here = True
            return call(local)

        return _Errand(there, here, self._stand_in)

    def convert(self, batches: Iterable[Sequence[Task]]) -> Iterator[list[Outcome]]:
        window = max(_LEAST_WINDOW, 4 * self._thread_count())
        for results in in_order(partial(_Conversion, self), _groups(batches, window), window):
            yield from results

    def start(self, tasks: Sequence[Task]) -> tuple[Job, Job]:
        """The job that converts them, and the one whose result the command needs."""
        tasks = list(map(self._portable, tasks)) if self._unpacked_here else tasks
        job = self._cluster.submit("convert", partial(convert, self._settings, tasks))
        if not self._shards:
            return job, job
        return job, self._cluster.submit("report", errands.without_bytes, [job], _SOON)

    def _portable(self, task: Task) -> Task:
        """With its bytes, if the command has unpacked them."""
        if (entry := task.entry).store.location != self._scratch.store.location:
            return task
        try:
            return task._replace(entry=entry._replace(data=entry.read()))
        except CodecError as error:
            return task._replace(entry=entry._replace(error=str(error)))

    def backlog(self) -> int:
        return 2 + self._thread_count() // 8

    def new_packer(self) -> Packer:
        return _Order(self._pack)

    def _pack(self, name: str, members: list[Member], jobs: list[Job]) -> Pending[Packed]:
        def there() -> Job:
            if not self._in_reach:
                raise OutOfReachError
            call = partial(errands.pack, self._depot, name, members)
            return self._cluster.submit("pack", call, jobs, _FIRST)

        def here() -> Packed:
            batches = [job.result() for job in jobs]
            return errands.fill(self._destination.stage(), self._destination, members, batches)

        return _Errand(there, here, self._stand_in)


def _groups(batches: Iterable[Sequence[Task]], window: int) -> Iterator[list[Sequence[Task]]]:
    """They grow as a run goes on, so that a short one is still spread over all the workers."""
    rest = iter(batches)
    for number in count():
        if not (group := list(islice(rest, min(1 + number // window, _MOST_BATCHES)))):
            return
        yield group


class _Conversion:
    """Some batches of tasks under way, as a future."""

    def __init__(self, workers: Workers, batches: Sequence[Sequence[Task]]) -> None:
        self._workers, self._sizes = workers, list(map(len, batches))
        self._tasks = [task for batch in batches for task in batch]
        self._jobs = workers.start(self._tasks) if self._tasks else None

    def done(self) -> bool:
        return not self._jobs or self._jobs[1].done()

    def cancel(self) -> None:
        self._jobs = None

    def result(self) -> list[list[Outcome]]:
        outcomes = iter(self._outcomes())
        return [list(islice(outcomes, size)) for size in self._sizes]

    def _outcomes(self) -> list[Outcome]:
        if not self._jobs:
            return []
        job, report = self._jobs
        try:
            outcomes: list[Outcome] = report.result()
        except FatalError as error:
            if len(self._tasks) == 1:
                return [self._tasks[0].failed(error)]
            # One at a time, so that the others do not fail with the one that is to blame.
            return [_Conversion(self._workers, [[task]])._outcomes()[0] for task in self._tasks]
        return [
            own._replace(content=Held(job, place)) if isinstance(own.content, Held) else own
            for place, own in enumerate(outcomes)
        ]


class _Order(Packer):
    """Lists a shard's members, for whoever is to `pack` them."""

    def __init__(self, pack: Callable[[str, list[Member], list[Job]], Pending[Packed]]) -> None:
        self._pack, self._members = pack, list[Member]()
        self._numbers: dict[Job, int] = {}

    def add(self, heading: Heading, outcome: Outcome) -> None:
        content, record = outcome.content, outcome.record
        assert record
        assert content is not None
        if isinstance(content, Held):
            content = Held(self._numbers.setdefault(content.job, len(self._numbers)), content.place)
        checked = {key: record[key] for key in _CHECKED if key in record}
        self._members.append(Member(heading, content, checked))

    def end(self, name: str) -> Pending[Packed]:
        return self._pack(name, self._members, list(self._numbers))

    def discard(self) -> None:
        """Nothing has been written."""


class _Errand(Generic[R]):
    """A job that is done `here` if it fails, as a future."""

    def __init__(
        self, there: Callable[[], Job], here: Callable[[], R], stand_in: Callable[[Exception], None]
    ) -> None:
        self._here, self._stand_in = here, stand_in
        self._job: Any = None
        try:
            self._job = there()
        except OutOfReachError as error:
            stand_in(error)

    def done(self) -> bool:
        return not self._job or bool(self._job.done())

    def cancel(self) -> None:
        self._job = None

    def result(self) -> R:
        try:
            if self._job:
                result: R = self._job.result()
                return result
        except LostError:
            raise
        except Exception as error:  # If it is not the worker's own trouble, it comes again here.
            self._stand_in(error)
        return self._here()
