"""A store at a URL. A whole object appears at once; there is no rename, append or lock."""

import contextlib
import copy
import errno
import hashlib
import io
import re
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.parse import unquote

from gpucodec.errors import CodecError, OptionError
from gpucodec.storage import drivers, parking
from gpucodec.storage.lease import Lease, Slot
from gpucodec.storage.parking import Parked, RemoteDepot
from gpucodec.storage.protocol import (
    CONNECTIONS,
    STATE,
    Depot,
    Fetched,
    Staged,
    Status,
    Store,
    Unnamed,
)
from gpucodec.storage.ranges import MOST, RangeReader, joined
from gpucodec.storage.requests import ABSENT, Changed, Driver, Listing, Object, retried, without
from gpucodec.storage.uploads import Spooled, Uploads

R = TypeVar("R")

_LEASE = f"{STATE}/lease"
_MOST_FOLDERS = 256  # Whose listings a writer keeps, beside the root's.
_LONGEST_KEY = 1024  # Bytes, on S3 and its like.
_USER = re.compile(r"(?<=://)[^/]*@")
_SECRET_NAME = re.compile("key|secret|token|pass|auth|cred|sas|cookie|connection|header", re.I)


def _secrets_in(value: Any, name: str = "") -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, own in value.items():
            yield from _secrets_in(own, f"{name} {key}")
    elif isinstance(value, tuple | list):
        for own in value:
            yield from _secrets_in(own, name)
    elif isinstance(value, str):
        yield from [value] * bool(value and _SECRET_NAME.search(name))
        users = [own[:-1].rpartition(":")[2] for own in _USER.findall(value) if ":" in own]
        for own in filter(None, (*users, value.partition("?")[2])):
            yield from (own, unquote(own))


def _digest(content: bytes | Path | Parked) -> str:
    if isinstance(content, Parked):
        return content.sha256
    with io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class RemoteStore(Store):
    """See Store. It pickles as its URL and its options, and connects in each process anew.

    A writer lists a folder once, and keeps that up to date itself. Each write names the version
    that it means to replace, so that it fails if the listing has become wrong.
    """

    is_remote = True

    def __init__(self, url: str, options: Mapping[str, Any] | None = None) -> None:
        self._url, self._options = url, dict(options or {})
        self._secrets = list(_secrets_in([url, self._options]))
        bare = url.partition("?")[0] if url.lower().startswith("http") else url
        self.location = _USER.sub(lambda user: "" if ":" in user[0] else user[0], bare).rstrip("/")
        self.location = re.sub("^s3a:", "s3:", self.location)
        self._uploads: Uploads | None = None
        self._lease: Lease | None = None
        self._has_depot = False
        self._known: OrderedDict[str, Listing] = OrderedDict()
        self._lock = threading.RLock()
        try:
            self._root = drivers.connect(url, self._options)[1]
        except CodecError:
            raise
        except Exception as error:  # Each driver has its own.
            cause = without(f"{type(error).__name__}: {error}", self._secrets)
            raise OptionError(f"{self.location} cannot be opened: {cause}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._url, self._options)

    def __repr__(self) -> str:
        return f"RemoteStore({self.location!r})"

    def key(self, name: str) -> str:
        """What the driver calls it."""
        return self._root + "/" * bool(self._root and name) + name

    def ask(self, name: str, request: Callable[[Driver, str], R]) -> R:
        """Make a request about an object, until it is answered."""
        driver, key = drivers.connect(self._url, self._options)[0], self.key(name)
        return retried(lambda: request(driver, key), self.describe(name), self._secrets)

    def _change(self, name: str, request: Callable[[Driver, str], R]) -> R:
        """Each try needs the lease, if one was taken."""

        def leased(driver: Driver, key: str) -> R:
            if self._lease and name != _LEASE:
                self._lease.check()
            return request(driver, key)

        return self.ask(name, leased)

    def parent(self) -> tuple[Store, str]:
        is_http = self._url.lower().startswith("http")
        bare, mark, query = self._url.partition("?") if is_http else (self._url, "", "")
        folder, _, name = bare.rstrip("/").rpartition("/")
        return type(self)(folder + mark + query, self._options), unquote(name) if is_http else name

    def _page(self, folder: str, token: str) -> tuple[Listing, str]:
        return self.ask(folder, lambda driver, key: driver.page(key, token))

    def _list(self, folder: str) -> Listing:
        whole, token = Listing({}, set()), ""
        with contextlib.suppress(FileNotFoundError):
            while True:
                page, token = self._page(folder, token)
                whole.files.update(page.files)
                whole.folders.update(page.folders)
                if not token:
                    break
        if token:
            raise OSError(errno.EIO, "it vanished while it was listed", self.describe(folder))
        return whole

    def _listed(self, folder: str) -> Listing:
        if not self._uploads:
            return self._list(folder)
        above, _, name = folder.rpartition("/")
        with self._lock:
            if folder in self._known:
                self._known.move_to_end(folder)
                return self._known[folder]
            is_new = folder and above in self._known and name not in self._known[above].folders
        if not is_new:
            self._uploads.settle()
        listing = Listing({}, set()) if is_new else self._list(folder)
        with self._lock:
            if len(self._known) > _MOST_FOLDERS:
                del self._known[next(own for own in self._known if own)]
            return self._known.setdefault(folder, listing)

    def _status(self, name: str, found: Object | None) -> Status:
        if found is None:
            return Status("folder", 0, 0, self.describe(name))
        stamp = int.from_bytes(hashlib.sha256(found.version.encode()).digest()[:6])
        return Status("file", found.size, stamp, self.describe(name))

    def status(self, name: str) -> Status | None:
        if not self._uploads:
            try:
                return self._status(name, self.ask(name, lambda driver, key: driver.find(key)))
            except FileNotFoundError:
                return None
        self._uploads.settle(name)
        folder, _, base = name.rpartition("/")
        files, folders = self._listed(folder)
        is_there = not name or base in files or base in folders
        return self._status(name, files.get(base)) if is_there else None

    def identity(self, name: str) -> str:
        return self.describe(name)

    def statuses(self, folder: str) -> tuple[dict[str, Status | None], list[str]]:
        if self._uploads:
            self._uploads.settle()
        (files, folders), prefix = self._listed(folder), folder + "/" * bool(folder)
        if folder and not (files or folders or self.status(folder)):
            raise FileNotFoundError(errno.ENOENT, "No such folder", self.describe(folder))
        with self._lock:
            return {n: self._status(prefix + n, own) for n, own in files.items()}, list(folders)

    def listing(self, folder: str) -> tuple[list[str], list[str]]:
        if folder == STATE and not self._uploads:  # Usually absent, which needs no second request.
            files, folders = self._list(folder)
            return list(files), list(folders)
        statuses, names = self.statuses(folder)
        return list(statuses), names

    def _get(self, name: str, offset: int, size: int) -> tuple[bytes, Object]:
        if self._uploads:
            self._uploads.settle(name)
        return self._range(name, offset, size)

    def _range(self, name: str, offset: int, size: int) -> tuple[bytes, Object]:
        return self.ask(name, lambda driver, key: driver.get(key, offset, max(size, 1)))

    def open(self, name: str) -> IO[bytes]:
        raw = RangeReader(lambda offset, size: self._get(name, offset, size), self.describe(name))
        return io.BufferedReader(raw)

    def read(self, name: str, offset: int, size: int) -> bytes:
        return self._get(name, offset, size)[0][:size]

    def read_many(self, ranges: Sequence[tuple[str, int, int]], threads: int) -> list[bytes | None]:
        return [own if isinstance(own, bytes) else None for own in self.fetch(ranges)]

    def fetch(self, ranges: Sequence[tuple[str, int | None, int]]) -> list[Fetched]:
        found: list[Fetched] = [None] * len(ranges)

        def read(request: tuple[str, int, int, list[int]]) -> None:
            name, start, end, places = request
            try:
                data, whole = self._get(name, start, end - start)
            except OSError as error:  # For any but absence, `read` says what is wrong.
                for i in places if isinstance(error, FileNotFoundError) else ():
                    found[i] = FileNotFoundError(*error.args)
                return
            for i in places:
                _, offset, size = ranges[i]
                own = data[(offset or 0) - start : (offset or 0) - start + size]
                if len(own) == size and (offset is not None or whole.size == size):
                    found[i] = own

        plain = [(name, offset or 0, size) for name, offset, size in ranges]
        with ThreadPoolExecutor(CONNECTIONS, "gpucodec-read") as pool:
            list(pool.map(read, joined(plain)))
        return found

    @contextlib.contextmanager
    def writing(self, *, alone: bool) -> Iterator[str]:
        with contextlib.ExitStack() as stack:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="gpucodec-"))
            slot = Slot(self._read_lease, partial(self.write, _LEASE), partial(self.remove, _LEASE))
            self._lease = stack.enter_context(Lease(slot, self.location)) if alone else None
            stack.callback(self._known.clear)
            stack.callback(setattr, self, "_uploads", None)
            self._uploads = uploads = Uploads(scratch)
            stack.callback(self._sweep)
            stack.callback(uploads.close)
            self._has_depot = (
                alone and parking.FOLDER.rpartition("/")[2] in self._listed(STATE).folders
            )
            self._sweep()
            yield scratch
            uploads.settle()

    def _sweep(self) -> None:
        if self._has_depot and self._lease and self._lease.is_held:
            RemoteDepot(copy.copy(self)).sweep()
        self._has_depot = False

    def _read_lease(self) -> tuple[bytes, str]:
        data, found = self._range(_LEASE, 0, 1 << 12)
        return data, found.version

    def write(self, name: str, content: bytes | Path | Parked, replaces: str) -> str:
        """Put an object now, in place of that version. Returns its own.

        A write may take effect and yet seem to fail. Its second try then finds its own bytes.
        """
        try:
            if isinstance(content, Parked):
                return self._change(name, partial(content.finish, replaces))
            return self._change(name, lambda driver, key: driver.put(key, content, replaces))
        except (Changed, FileNotFoundError):
            with contextlib.suppress(FileNotFoundError):
                if version := self._version_if_same(name, _digest(content)):
                    return version
            raise

    def _version_if_same(self, name: str, sha256: str) -> str:
        versions, state, offset = set(), hashlib.sha256(), 0
        while True:
            data, found = self._range(name, offset, MOST)
            versions.add(found.version)
            state.update(data)
            if (offset := offset + MOST) >= found.size:
                return found.version if len(versions) == 1 and state.hexdigest() == sha256 else ""

    def remove(self, name: str) -> None:
        """Delete an object now, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            self._change(name, lambda driver, key: driver.delete(key))

    @property
    def _writer(self) -> Uploads:
        assert self._uploads, "the store is not open for writing"
        return self._uploads

    def stage(self) -> Staged:
        return self._writer.stage()

    def depot(self) -> Depot:
        self._has_depot = True
        return RemoteDepot(copy.copy(self))

    def prepare(self, name: str) -> None:
        try:
            size = len(self.key(name).encode())
        except UnicodeEncodeError:
            raise OSError(errno.EINVAL, "an object's name must be UTF-8") from None
        if size > _LONGEST_KEY:
            raise OSError(errno.ENAMETOOLONG, "the name is too long for an object store")

    def publish(self, staged: Unnamed, name: str) -> None:
        assert isinstance(staged, Spooled | Parked)
        self._writer.settle(name)
        folder, _, base = name.rpartition("/")
        files = self._listed(folder).files
        replaces = files[base].version if base in files else ABSENT

        def upload() -> None:
            if isinstance(staged, Parked):
                version = self.write(name, staged, replaces)
                self.remove(staged.note)
            else:
                version = self.write(name, staged.content, replaces)
                staged.discard()
            with self._lock:
                files[base] = Object(staged.size, version)

        with self._lock:
            while folder:
                folder, _, inner = folder.rpartition("/")
                if folder in self._known:
                    self._known[folder].folders.add(inner)
        self._writer.start(name, upload)

    def delete(self, name: str) -> None:
        self._writer.settle(name)
        folder, _, base = name.rpartition("/")
        files = self._listed(folder).files

        def delete() -> None:
            self.remove(name)
            with self._lock:
                files.pop(base, None)

        if base in files:
            self._writer.start(name, delete)

    def flush(self, *, earlier_runs: bool = False) -> None:
        self._writer.settle()
