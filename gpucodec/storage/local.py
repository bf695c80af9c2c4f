"""A store on a file system. An object is written under a temporary name, and then renamed."""

import contextlib
import ctypes
import errno
import fcntl
import io
import itertools
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from gpucodec.errors import OptionError
from gpucodec.native import core
from gpucodec.storage.protocol import STATE, Depot, Staged, Status, Store, Unnamed
from gpucodec.typing import PathLike

# Each fsync waits for the disk. Past this many, one flush of the whole file system is quicker.
_MOST_FSYNCS = 64
_READ_ONLY = (errno.EROFS, errno.EACCES, errno.EPERM)


class _File(Unnamed):
    def __init__(self, path: str, size: int = 0) -> None:
        self.path, self.size = path, size

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.path)


class StagedFile(_File, Staged):
    """A new file at a path of the caller's choice."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._file = io.FileIO(path, "x")

    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]
        self.size += len(data)

    def truncate(self, size: int) -> None:
        self.size = self._file.seek(self._file.truncate(size))

    def close(self) -> None:
        self._file.close()

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        super().discard()


class _NotedFile(StagedFile):
    """One that its writer will flush."""

    def __init__(self, path: str, writer: "_Writer") -> None:
        super().__init__(path)
        self._writer = writer

    def close(self) -> None:
        if not self._file.closed:
            super().close()
            self._writer.note(self.path)

    def discard(self) -> None:
        self._writer.unflushed.discard(self.path)
        super().discard()


class LocalDepot(Depot):
    """A folder that exists, and that its owner removes. Helpers must see it under the same path."""

    def __init__(self, folder: str) -> None:
        self.store = LocalStore(folder)

    @contextlib.contextmanager
    def new_file(self) -> Iterator[Path]:
        name = secrets.token_hex(12)
        try:
            yield Path(self.store.describe(name))
        except BaseException:
            self.drop(name)
            raise

    def keep(self, file: Path) -> str:
        return file.name

    def drop(self, name: str) -> None:
        _File(self.store.describe(name)).discard()

    def park(self, file: Path, name: str) -> Unnamed:
        _fsync(str(file))
        return _File(str(file), file.stat().st_size)


class _Writer:
    """What is kept while a store is written to."""

    def __init__(self, scratch: str) -> None:
        self.scratch = scratch
        self.numbers = itertools.count()
        self.unflushed: set[str] = set()  # Files and folders.
        self.many = False  # More are unflushed than are listed.
        self.folder = ""  # The last that was prepared.

    def note(self, path: str) -> None:
        if len(self.unflushed) < _MOST_FSYNCS or sys.platform != "linux":
            self.unflushed.add(path)
        else:
            self.many = True


class LocalStore(Store):
    """See Store. It pickles as its path."""

    def __init__(self, path: PathLike) -> None:
        self._root = str(Path(path).absolute())
        self.location = os.path.realpath(self._root)
        self._active: _Writer | None = None

    def __reduce__(self) -> tuple[type["LocalStore"], tuple[str]]:
        return LocalStore, (self._root,)

    def describe(self, name: str) -> str:
        return f"{self._root}/{name}" if name else self._root

    def parent(self) -> tuple[Store, str]:
        folder, name = os.path.split(self._root)
        return LocalStore(folder), name

    def status(self, name: str) -> Status | None:
        path = self.describe(name)
        try:
            found = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return Status("broken link", 0, 0, path) if os.path.islink(path) else None
        mode = found.st_mode
        return Status(
            "file" if stat.S_ISREG(mode) else "folder" if stat.S_ISDIR(mode) else "special",
            found.st_size,
            max(found.st_mtime_ns, found.st_ctime_ns),
            (found.st_dev, found.st_ino),
        )

    def listing(self, folder: str) -> tuple[list[str], list[str]]:
        found: tuple[list[str], list[str]] = [], []
        with os.scandir(self.describe(folder)) as items:
            for item in items:
                found[os.path.isdir(item) if item.is_symlink() else item.is_dir()].append(item.name)
        return found

    def open(self, name: str) -> IO[bytes]:
        return io.BufferedReader(io.FileIO(self.describe(name)))

    def read(self, name: str, offset: int, size: int) -> bytes:
        handle = os.open(self.describe(name), os.O_RDONLY)
        try:
            data = os.pread(handle, size, offset)
            while len(data) < size and (
                more := os.pread(handle, size - len(data), offset + len(data))
            ):
                data += more
            return data
        finally:
            os.close(handle)

    def read_many(self, ranges: Sequence[tuple[str, int, int]], threads: int) -> list[bytes | None]:
        paths = [(os.fsencode(self.describe(name)), offset, size) for name, offset, size in ranges]
        return core.read_ranges(paths, threads)

    @contextlib.contextmanager
    def writing(self, *, alone: bool) -> Iterator[str]:
        with contextlib.ExitStack() as stack:
            made = _make_folders(self._root)
            if alone:
                scratch = self.describe(f"{STATE}/scratch")
                if stack.enter_context(self._locked()):
                    shutil.rmtree(scratch, ignore_errors=True)
                    os.mkdir(scratch)
                    made.append(self._root)
            else:
                scratch = tempfile.mkdtemp(prefix=STATE, dir=self._root)
            stack.callback(shutil.rmtree, scratch, ignore_errors=True)
            self._active = _Writer(scratch)
            stack.callback(setattr, self, "_active", None)
            self._active.unflushed.update(made)
            yield scratch

    @contextlib.contextmanager
    def _locked(self) -> Iterator[bool]:
        """The lock is on a file, as NFS needs, and goes with the process however that ends.

        Gives False where nothing can be written, so that no lock is needed.
        """
        state, path = self.describe(STATE), self.describe(f"{STATE}/lock")
        try:
            handle = _lock(state, path)
        except BlockingIOError:
            raise OptionError(f"another run is writing to {self._root}") from None
        except OSError as error:
            if error.errno not in _READ_ONLY or os.access(self._root, os.W_OK):
                raise
            handle = None
        try:
            yield handle is not None
        finally:
            if handle is not None:
                with contextlib.suppress(OSError):
                    os.unlink(path)
                os.close(handle)
                for folder, _, _ in os.walk(state, topdown=False):
                    with contextlib.suppress(OSError):
                        os.rmdir(folder)

    @property
    def _writer(self) -> _Writer:
        assert self._active, "the store is not open for writing"
        return self._active

    def stage(self) -> Staged:
        writer = self._writer
        try:
            return _NotedFile(f"{writer.scratch}/{next(writer.numbers)}", writer)
        except FileNotFoundError:
            raise PermissionError(errno.EACCES, "It cannot be written to", self._root) from None

    def depot(self) -> Depot:
        return LocalDepot(self._writer.scratch)

    def prepare(self, name: str) -> None:
        folder, writer = os.path.dirname(self.describe(name)), self._writer
        if folder == writer.folder:
            return
        if not Path(os.path.realpath(folder)).is_relative_to(self.location):
            raise PermissionError(errno.EACCES, "a link in the destination leads out of it")
        for changed in _make_folders(folder):
            writer.note(changed)
        if not os.access(folder, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), folder)
        writer.folder = folder

    def publish(self, staged: Unnamed, name: str) -> None:
        assert isinstance(staged, _File)
        path, writer = self.describe(name), self._writer
        os.replace(staged.path, path)
        if staged.path in writer.unflushed:
            writer.unflushed.remove(staged.path)
            writer.note(path)
        writer.note(os.path.dirname(path))

    def delete(self, name: str) -> None:
        writer = self._writer
        try:
            os.unlink(self.describe(name))
        except (FileNotFoundError, NotADirectoryError):
            return
        writer.unflushed.discard(self.describe(name))
        while name := name.rpartition("/")[0]:
            try:
                os.rmdir(self.describe(name))
            except OSError:
                break
            writer.unflushed.discard(self.describe(name))
            writer.folder = ""
        writer.note(self.describe(name))

    def flush(self, *, earlier_runs: bool = False) -> None:
        writer = self._writer
        if writer.many or earlier_runs:
            _flush_file_system(self._root)
        for path in writer.unflushed if not writer.many else ():
            _fsync(path)
        writer.unflushed, writer.many = set(), False


def _make_folders(path: str) -> list[str]:
    """Like os.makedirs, at any depth. Returns the folders that gained one."""
    missing = []
    while not os.path.isdir(path):
        missing.append(path)
        path = os.path.dirname(path)
    for folder in reversed(missing):
        try:
            os.mkdir(folder)
        except FileExistsError:
            if not os.path.isdir(folder):
                raise NotADirectoryError(
                    errno.ENOTDIR, "a file has the name of its folder"
                ) from None
    return list(map(os.path.dirname, missing))


def _lock(folder: str, path: str) -> int:
    while True:  # A run that ends removes both, perhaps between any two of these lines.
        with contextlib.suppress(FileExistsError):
            os.mkdir(folder)
        with contextlib.ExitStack() as stack, contextlib.suppress(FileNotFoundError):
            stack.callback(os.close, handle := os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(handle), os.stat(path)):
                stack.pop_all()
                return handle
        if os.path.islink(folder) or os.path.islink(path):
            raise OSError(errno.ENOENT, "It is a broken link", path)


def _fsync(path: str) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError as error:
        # Some network file systems flush no folder, having no cache of names to lose.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP) or not os.path.isdir(path):
            raise
    finally:
        os.close(handle)


def _flush_file_system(path: str) -> None:
    if sys.platform != "linux":
        os.sync()
        return
    handle = os.open(path, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(handle):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), path)
    finally:
        os.close(handle)
