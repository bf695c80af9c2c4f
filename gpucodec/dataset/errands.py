"""What a cluster's workers are sent to do. It runs on other hosts, so all of it pickles."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs.packing import Packed, StagingPacker
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.dataset.tars import Heading
from gpucodec.dataset.transcode import Held, Outcome
from gpucodec.errors import OptionError
from gpucodec.storage import Depot, Staged, StagedFile, Store, Unnamed


class OutOfReachError(OptionError):
    """A worker cannot write where the command does."""


class SharedDepot(Depot):
    """A depot with a token in it. Another host may have other things under the same path or URL."""

    def __init__(self, depot: Depot) -> None:
        self._depot, self.store = depot, depot.store
        with self._reached(), depot.new_file() as file:
            file.touch()
            self._token = depot.keep(file)

    @contextlib.contextmanager
    def _reached(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
            raise OutOfReachError(f"they cannot write to the destination: {error}") from error

    @contextlib.contextmanager
    def new_file(self) -> Iterator[Path]:
        with self._depot.new_file() as file:
            with self._reached():
                self.store.read(self._token, 0, 1)
                file.touch()
                file.unlink()
            yield file

    def keep(self, file: Path) -> str:
        with self._reached():
            return self._depot.keep(file)

    def drop(self, name: str) -> None:
        self._depot.drop(name)

    def park(self, file: Path, name: str) -> Unnamed:
        with self._reached():
            return self._depot.park(file, name)


def without_bytes(outcomes: list[Outcome]) -> list[Outcome]:
    """Any content that has bytes becomes a `Held`, whose job is yet to be filled in."""

    def has_bytes(content: object) -> bool:
        return isinstance(content.data if isinstance(content, Entry) else content, bytes)

    return [
        own._replace(content=Held(None, place)) if has_bytes(own.content) else own
        for place, own in enumerate(outcomes)
    ]


class Member(NamedTuple):
    """One that is to go into a shard. The job of a `Held` is its number among the batches."""

    heading: Heading
    content: bytes | Entry | Held
    record: Record  # What `write_content` checks the content against.


def fill(
    staged: Staged, store: Store, members: Sequence[Member], batches: Sequence[list[Outcome]]
) -> Packed:
    """Write a whole shard. If `store` is remote, small members are fetched in bunches."""

    def entry_of(member: Member) -> Entry:
        """A batch is made anew when its worker dies, so even bytes must match their record."""
        content, error = member.content, ""
        if isinstance(content, Held):
            outcome = batches[content.job][content.place]
            content, error = outcome.content or b"", outcome.error
        if isinstance(content, Entry):
            return content
        assert isinstance(content, bytes)
        return Entry("", store, "", len(content), error=error, data=content)

    packer = StagingPacker(staged)
    try:
        for member, entry in fetching(store, members, entry_of):
            packer.add(member.heading, Outcome(member.record, entry))
        return packer.end("").result()
    except BaseException:
        packer.discard()
        raise


def pack(depot: Depot, name: str, members: Sequence[Member], *batches: list[Outcome]) -> Packed:
    """Store a shard, for the command to publish under that name."""
    with depot.new_file() as file:
        starts = fill(StagedFile(str(file)), depot.store, members, batches).starts
        return Packed(depot.park(file, name), starts)
