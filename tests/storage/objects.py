"""An object store in memory, behind the real RemoteStore, that fails and dies as told.

Objects appear whole, listings come in short pages, and writes that overlap land in any order.
"""

import contextlib
import errno
import itertools
import random
import threading
import time
import weakref
from pathlib import Path

from gpucodec.storage import drivers, requests
from gpucodec.storage.remote import RemoteStore
from gpucodec.storage.requests import ABSENT, Changed, Driver, Listing, Object
from tests.storage.memory import Killed

_PAGE = 3
_numbers = itertools.count(1)
_buckets = weakref.WeakValueDictionary()


def install(monkeypatch):
    """Make model:// lead to these buckets."""
    monkeypatch.setattr(drivers, "connect", lambda url, options: (_buckets[options["number"]], ""))
    monkeypatch.setattr(requests, "ATTEMPTS", 2)
    monkeypatch.setattr(requests, "FIRST_PAUSE", 0)


def _bytes(content):
    return content.read_bytes() if isinstance(content, Path) else content


class Bucket(Driver):
    """It is armed as a MemoryStore is. A failure lasts for one request, or outlasts the retries."""

    conditional, part_size = True, 5000

    def __init__(self, location):
        self.location, self.objects = location, {}  # Bytes and a version, by name.
        self.uploads = {}  # The parts of each.
        self.lock, self.rng, self.number = threading.RLock(), random.Random(0), next(_numbers)
        _buckets[self.number] = self
        self.arm()

    @property
    def store(self):
        """As a new process would open it."""
        return RemoteStore(f"model://{self.location}", {"number": self.number})

    def set(self, name, data):
        self.objects[name] = data, str(next(_numbers))
        return self.objects[name][1]

    def tree(self):
        return {name: data for name, (data, _) in self.objects.items()}

    def copy(self):
        other = type(self)(self.location)
        other.objects = dict(self.objects)
        return other

    def arm(self, kind=None, steps=0):
        self.fault, self.steps, self.length = (kind, steps), 0, self.rng.choice([1, 2, 2, 9])

    def cut_power(self, rng):
        """What a store has taken is durable."""

    @contextlib.contextmanager
    def step(self, changes):
        if changes:
            time.sleep(random.random() * 1e-4)
        with self.lock:
            kind, when = self.fault
            counted = changes != (kind == "read")
            since, self.steps = self.steps - when, self.steps + counted
            now = counted and 0 <= since < self.length
            if kind == "kill" and self.steps > when:
                raise Killed
            if kind == "full" and changes and since >= 0:
                raise PermissionError(errno.EACCES, "The quota is used up")
            if now and kind in ("fail", "read"):
                raise ConnectionResetError
            if now and kind == "interrupt" and not since:
                raise KeyboardInterrupt
            yield
            if now and kind == "fail late":
                raise TimeoutError

    def _object(self, key):
        if key not in self.objects:
            raise FileNotFoundError(key)
        return Object(len(self.objects[key][0]), self.objects[key][1])

    def find(self, key):
        with self.step(False):
            is_folder = not key or any(own.startswith(key + "/") for own in self.objects)
            return None if is_folder and key not in self.objects else self._object(key)

    def page(self, folder, token):
        with self.step(False):
            prefix = folder + "/" * bool(folder)
            inner = (own[len(prefix) :] for own in self.objects if own.startswith(prefix))
            names = sorted({"".join(own.partition("/")[:2]) for own in inner})
            rest, listing = [name for name in names if name > token], Listing({}, set())
            for name in rest[:_PAGE]:
                if name.endswith("/"):
                    listing.folders.add(name[:-1])
                else:
                    listing.files[name] = self._object(prefix + name)
            return listing, rest[_PAGE - 1] if len(rest) > _PAGE else ""

    def get(self, key, offset, size):
        with self.step(False):
            found = self._object(key)
            return self.objects[key][0][offset : offset + size], found

    def _replace(self, key, data, replaces):
        if self.conditional and self.objects.get(key, (b"", ABSENT))[1] != replaces:
            raise Changed(key)
        return self.set(key, data)

    def put(self, key, content, replaces):
        with self.step(True):
            return self._replace(key, _bytes(content), replaces)

    def begin(self, key, spare):
        with self.step(True):
            self.uploads[upload := str(next(_numbers))] = {}
            return upload

    def _parts(self, upload):
        if upload not in self.uploads:
            raise FileNotFoundError(upload)
        return self.uploads[upload]

    def add(self, key, upload, number, part):
        with self.step(True):
            self._parts(upload)[str(number)] = _bytes(part)
            return str(number)

    def finish(self, key, upload, tags, replaces):
        with self.step(True):
            version = self._replace(key, b"".join(map(self._parts(upload).get, tags)), replaces)
            del self.uploads[upload]
            return version

    def abort(self, key, upload):
        with self.step(True):
            self._parts(upload)
            del self.uploads[upload]

    def delete(self, key):
        with self.step(True):
            self.objects.pop(key, None)


class PlainBucket(Bucket):
    """It ignores the conditions of a write."""

    conditional = False
