"""What a data set needs of its storage: to list, read a range, put a whole object, and delete.

Names are relative to the store's root, with "/" between their parts. "" is the root itself.
Only FileNotFoundError, or None from `status`, says that something is absent. Any other OSError
says that it is not known.
"""

import errno
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Literal, NamedTuple, TypeAlias

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # These end a run, and not just one file.
MANIFEST = "gpucodec-manifest.jsonl"  # It shows a folder to be there, where none can be listed.
STATE = ".gpucodec"  # A folder of what an unfinished run needs.
CONNECTIONS = 64  # To a remote store. At 30 ms each, they keep up with two cores that decode.
# Bytes that were asked for ahead; that they are absent; or None, if they must be read in turn.
Fetched: TypeAlias = bytes | FileNotFoundError | None


class Status(NamedTuple):
    """What is known of an object without reading it. Links are followed."""

    kind: Literal["file", "folder", "special", "broken link"]
    size: int
    stamp: int  # Changes whenever the object may have.
    identity: Hashable  # Equal for two names of one object, in any stores.


class Unnamed(ABC):
    """An object that has yet to be published."""

    size: int = 0

    @abstractmethod
    def discard(self) -> None:
        """Free its room. It raises nothing."""


class Staged(Unnamed):
    """One that this process is writing."""

    @abstractmethod
    def write(self, data: bytes) -> None:
        """Append."""

    @abstractmethod
    def truncate(self, size: int) -> None:
        """Take back all that was written after so many bytes."""

    @abstractmethod
    def close(self) -> None:
        """End the writing."""


class Depot(ABC):
    """Where any process, on any host, leaves objects for a store's writer. It pickles.

    Only the writer gives them names, so a helper that outlives its run can do no harm. What is
    left here goes when the writing ends, or else when the next begins.
    """

    store: "Store"  # Has the objects that are kept.

    @abstractmethod
    def new_file(self) -> AbstractContextManager[Path]:
        """A free local path, at which to write something for `keep` or `park`."""

    @abstractmethod
    def keep(self, file: Path) -> str:
        """Let every process read it. Returns its name in `store`."""

    @abstractmethod
    def drop(self, name: str) -> None:
        """Free the room of one that was kept. It raises nothing."""

    @abstractmethod
    def park(self, file: Path, name: str) -> Unnamed:
        """Store it durably. The result pickles, and the writer may publish it under this name."""


class Store(ABC):
    """A tree of objects.

    No change is sure to outlast a power cut until `flush` returns. So a staged object is flushed
    before it is published in place of another, and again before anything relies on its name.
    """

    location: str  # The root, in one spelling for all the ways to name it.
    is_remote = False  # Whether a request takes long, whatever its size.

    def describe(self, name: str) -> str:
        """An object's place, for a message."""
        return f"{self.location}/{name}" if name else self.location

    @abstractmethod
    def parent(self) -> tuple["Store", str]:
        """The store that holds this one's root, and its name there."""

    @abstractmethod
    def status(self, name: str) -> Status | None:
        """None if there is no such object."""

    def identity(self, name: str) -> Hashable:
        """That of its status, or None."""
        status = self.status(name)
        return status.identity if status else None

    @abstractmethod
    def listing(self, folder: str) -> tuple[list[str], list[str]]:
        """The last parts of the names of a folder's files, and of its folders, in any order."""

    def statuses(self, folder: str) -> tuple[dict[str, Status | None], list[str]]:
        """The same, with each file's status where that costs nothing more, and otherwise None."""
        files, folders = self.listing(folder)
        return dict.fromkeys(files), folders

    @abstractmethod
    def open(self, name: str) -> IO[bytes]:
        """A seekable reader of the object as it is now."""

    def read(self, name: str, offset: int, size: int) -> bytes:
        """A range, which is short only where the object ends."""
        with self.open(name) as file:
            file.seek(offset)
            return file.read(size)

    def read_many(self, ranges: Sequence[tuple[str, int, int]], threads: int) -> list[bytes | None]:
        """Whole ranges, if there is a quicker way than `read`. None leaves one to that."""
        return [None] * len(ranges)

    def fetch(self, ranges: Sequence[tuple[str, int | None, int]]) -> list[Fetched]:
        """For a remote store's files. An offset of None asks for a whole object of that size."""
        return [None] * len(ranges)

    @abstractmethod
    def writing(self, *, alone: bool) -> AbstractContextManager[str]:
        """The context in which the methods below may be called. It makes the root a folder.

        It gives a local folder for temporary files. With `alone`, it raises OptionError if another
        such context is open on this root, in any process.
        """

    @abstractmethod
    def stage(self) -> Staged:
        """Begin an object."""

    def depot(self) -> Depot | None:
        """For the helpers of a writer that is alone, if the store can have any."""
        return None

    @abstractmethod
    def prepare(self, name: str) -> None:
        """Make the folders above a name. Raises OSError if no object could have that name."""

    @abstractmethod
    def publish(self, staged: Unnamed, name: str) -> None:
        """Give a closed object a prepared name, at once and in place of any other."""

    @abstractmethod
    def delete(self, name: str) -> None:
        """Remove an object if it is there, and the folders that this leaves empty."""

    @abstractmethod
    def flush(self, *, earlier_runs: bool = False) -> None:
        """Make the closed objects and the changes of name so far durable.

        With `earlier_runs`, also whatever a process that died left unflushed.
        """

    def put(self, name: str, staged: Staged) -> None:
        """Close and publish an object, durably."""
        staged.close()
        self.prepare(name)
        self.flush()
        self.publish(staged, name)
        self.flush()
