"""Puts a shard's members together."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from gpucodec.backends.threads import Pending, Ready
from gpucodec.dataset import tars
from gpucodec.dataset.outputs.writer import write_content
from gpucodec.dataset.transcode import Outcome
from gpucodec.errors import CodecError
from gpucodec.storage import Staged, Unnamed


class Packed(NamedTuple):
    """A closed shard. Each member has the starts of its header and bytes, or why it is left out."""

    shard: Unnamed
    starts: list[tuple[int, int] | CodecError]


class Packer(ABC):
    """One shard that is being filled."""

    @abstractmethod
    def add(self, heading: tars.Heading, outcome: Outcome) -> None:
        """Append a member."""

    @abstractmethod
    def end(self, name: str) -> Pending[Packed]:
        """It will be published under this name."""

    @abstractmethod
    def discard(self) -> None:
        """In place of `end`."""


class Packers(ABC):
    """Whoever packs a run's shards."""

    are_here = True  # Whether this process reads what goes into them.

    @abstractmethod
    def new_packer(self) -> Packer:
        """For the next shard."""

    def backlog(self) -> int:
        """How many full shards they may have at once."""
        return 0


class StagingPacker(Packer):
    """Writes each member as it comes."""

    def __init__(self, staged: Staged) -> None:
        self._staged, self._starts = staged, list[tuple[int, int] | CodecError]()

    def add(self, heading: tars.Heading, outcome: Outcome) -> None:
        staged, start = self._staged, self._staged.size
        try:
            staged.write(header := tars.header(*heading))
            write_content(staged, outcome)
        except CodecError as error:
            staged.truncate(start)
            self._starts.append(error)
        else:
            staged.write(bytes(-staged.size % tars.BLOCK))
            self._starts.append((start, start + len(header)))

    def end(self, name: str) -> Pending[Packed]:
        self._staged.write(tars.END)
        self._staged.close()
        return Ready(Packed(self._staged, self._starts))

    def discard(self) -> None:
        self._staged.discard()
