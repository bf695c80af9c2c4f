"""The requests that an object store answers, each tried until it is answered."""

import errno
import random
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

R = TypeVar("R")

ATTEMPTS, FIRST_PAUSE, LONGEST_PAUSE = 10, 0.05, 5.0  # Seconds.
ABSENT = ""  # The version of an object that is not there.


class Object(NamedTuple):
    """Its version changes whenever it is written."""

    size: int
    version: str


class Listing(NamedTuple):
    """One folder, by the last parts of the names."""

    files: dict[str, Object]
    folders: set[str]


class Refused(OSError):
    """An answer that asking again would not change."""


class Changed(Refused):
    """An object is not of the version that the request named."""

    def __init__(self, key: str) -> None:
        super().__init__(errno.ESTALE, "it was changed by something else", key)


class Driver(ABC):
    """One request at a time, with no caching and no retries. Any thread may call it.

    FileNotFoundError is raised only when the store has said that there is no such object.
    An object may also be uploaded first and named later, by another process: see `begin`.
    """

    part_size = 1 << 62  # The most bytes in a part of such an upload.

    @abstractmethod
    def find(self, key: str) -> Object | None:
        """None for a folder."""

    @abstractmethod
    def page(self, folder: str, token: str) -> tuple[Listing, str]:
        """Some of a folder, which may be absent; and the token of any next page."""

    @abstractmethod
    def get(self, key: str, offset: int, size: int) -> tuple[bytes, Object]:
        """A range of at least one byte, which is short only where the object ends."""

    @abstractmethod
    def put(self, key: str, content: bytes | Path, replaces: str) -> str:
        """Returns the new version. Raises Changed if it finds one other than `replaces`."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Whether or not it is there."""

    def begin(self, key: str, spare: str) -> str:
        """Returns what stands for a new upload. It may use `spare` for an object."""
        raise NotImplementedError("it takes no uploads")

    def add(self, key: str, upload: str, number: int, part: bytes | Path) -> str:
        """Store a part. They count from 1. Returns its tag."""
        raise NotImplementedError("it takes no uploads")

    def finish(self, key: str, upload: str, tags: Sequence[str], replaces: str) -> str:
        """As `put`, for those parts."""
        raise NotImplementedError("it takes no uploads")

    def abort(self, key: str, upload: str) -> None:  # noqa: B027
        """Free the room of an upload, other than at its spare key."""


def whole(data: bytes, offset: int, size: int, found: Object) -> tuple[bytes, Object]:
    """What `Driver.get` returns, once its length has been checked."""
    if len(data) != max(min(size, found.size - offset), 0):
        raise OSError(errno.EIO, "an answer was cut short")
    return data, found


def retried(request: Callable[[], R], place: str, secrets: Sequence[str] = ()) -> R:
    """Pauses longer after each failure. Its errors are OSErrors, and hold none of the secrets."""
    for attempt in range(ATTEMPTS):
        try:
            return request()
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, "No such object", place) from None
        except Changed:
            raise Changed(place) from None
        except Exception as error:  # The drivers' libraries have no common base.
            is_final = isinstance(error, Refused | PermissionError | NotImplementedError)
            number = errno.EACCES if isinstance(error, PermissionError) else errno.EIO
            cause = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        if is_final or attempt == ATTEMPTS - 1:
            break
        time.sleep(min(FIRST_PAUSE * 2**attempt, LONGEST_PAUSE) * random.uniform(0.5, 1))
    raise OSError(number, without(str(cause), secrets), place)


def without(text: str, secrets: Sequence[str]) -> str:
    """The text, with stars for those."""
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
