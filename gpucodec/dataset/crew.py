"""Who does a run's work: unpacking archives, converting files, and packing shards."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from gpucodec.backends.threads import stream_map
from gpucodec.dataset.outputs.packing import Packer, Packers, StagingPacker
from gpucodec.dataset.sources import Opener
from gpucodec.dataset.transcode import Outcome, Settings, Task, convert
from gpucodec.storage import LocalDepot, Store


class Crew(Packers):
    """This process's threads. `destination` is open for writing, and has given `scratch`."""

    def __init__(self, settings: Settings, source: Store, destination: Store, scratch: str) -> None:
        self._settings, self._source, self._destination = settings, source, destination
        self._scratch = LocalDepot(scratch)

    def opener(self) -> Opener:
        return Opener(self._scratch)

    def convert(self, batches: Iterable[Sequence[Task]]) -> Iterator[list[Outcome]]:
        """The outcomes of each batch of a stream, in order."""
        busy = self._settings.threads * (1 + self._source.is_remote)  # Some wait for their sources.
        return stream_map(partial(convert, self._settings), batches, busy)

    def new_packer(self) -> Packer:
        return StagingPacker(self._destination.stage())
