"""A store in memory that fails, dies and loses power as told.

It is as unkind as the protocol allows.
"""

import contextlib
import errno
import io
import itertools
import threading

from gpucodec.storage import Staged, Status, Store

_stamps = itertools.count(1)


class Killed(BaseException):
    """The process is dead: whatever it still tries has no effect."""


class Object(Staged):
    def __init__(self, store, data=b"", durable=False):
        self.store, self.data, self.size = store, data, len(data)
        self.stamp, self.closed, self.durable = next(_stamps), durable, durable

    def write(self, data):
        assert not self.closed
        with self.store.step("write"):
            self.data += bytes(data)
            self.size = len(self.data)

    def truncate(self, size):
        self.data, self.size = self.data[:size], size

    def close(self):
        self.closed = True

    def discard(self):
        pass


class _Reader(io.BytesIO):
    def __init__(self, store, data):
        super().__init__(data)
        self.store = store

    def read(self, size=-1):
        with self.store.step("read"):
            return super().read(size)


class MemoryStore(Store):
    """`fault` is None or (kind, steps): the step with that number fails, or is the last."""

    CHANGES = ("write", "publish", "delete", "flush")

    def __init__(self, location):
        self.location = location
        self.objects = {}  # As a process sees them.
        self.earlier = {}  # What a power cut may bring back, by name. None is absence.
        self.own_names, self.own_objects = set(), []  # What this writer has left unflushed.
        self.fault, self.dead, self.steps, self.log = None, False, 0, []
        self.lock = threading.RLock()

    @property
    def store(self):
        """What a run is given."""
        return self

    def set(self, name, data):
        self.objects[name] = Object(self, data, durable=True)

    def tree(self):
        return {name: own.data for name, own in self.objects.items()}

    def copy(self):
        other = MemoryStore(self.location)
        other.objects = dict(self.objects)
        return other

    def arm(self, kind=None, steps=0):
        self.fault, self.dead, self.steps, self.log = kind and (kind, steps), False, 0, []

    @contextlib.contextmanager
    def step(self, operation):
        with self.lock:
            kind, when = self.fault or (None, -1)
            counted = (operation in self.CHANGES) != (kind == "read") and not self.dead
            now, self.steps = counted and self.steps == when, self.steps + counted
            self.dead |= now and kind == "kill"
            if self.dead:
                raise Killed
            if kind == "full" and operation == "write" and self.steps > when:
                raise OSError(errno.ENOSPC, "No space left on device")
            if now and kind in ("fail", "read"):
                raise OSError(errno.EIO, "Input/output error")
            if now and kind == "interrupt":
                raise KeyboardInterrupt
            self.log.append(operation)
            yield
            if now and kind == "fail late":  # It took effect, though it reports an error.
                raise OSError(errno.EIO, "Input/output error")

    def cut_power(self, rng):
        """Each unflushed name is as at any moment since its flush, and unflushed bytes are cut."""
        for name, versions in self.earlier.items():
            chosen = rng.choice([*versions, self.objects.get(name)])
            self.objects.pop(name, None)
            self.objects.update({name: chosen} if chosen else {})
        for name, own in self.objects.items():
            if not own.durable:
                self.set(name, own.data[: rng.randrange(len(own.data) + 1)])
        self.earlier = {}

    def parent(self):
        raise NotImplementedError

    def status(self, name):
        with self.step("status"):
            if own := self.objects.get(name):
                return Status("file", own.size, own.stamp, id(own))
            is_folder = not name or any(key.startswith(name + "/") for key in self.objects)
            return Status("folder", 0, 0, (self.location, name)) if is_folder else None

    def listing(self, folder):
        with self.step("listing"):
            prefix = folder + "/" * bool(folder)
            parts = [
                key[len(prefix) :].partition("/") for key in self.objects if key.startswith(prefix)
            ]
            if folder and not parts:
                raise FileNotFoundError(folder)
            return [p[0] for p in parts if not p[1]], list({p[0] for p in parts if p[1]})

    def open(self, name):
        with self.step("open"):
            if name not in self.objects:
                raise FileNotFoundError(name)
            return _Reader(self, self.objects[name].data)

    @contextlib.contextmanager
    def writing(self, *, alone):
        self.own_names, self.own_objects = set(), []
        yield ""

    def stage(self):
        self.own_objects.append(Object(self))
        return self.own_objects[-1]

    def prepare(self, name):
        pass

    def _change(self, name, new):
        self.earlier.setdefault(name, []).append(self.objects.pop(name, None))
        self.objects.update({name: new} if new else {})
        self.own_names.add(name)

    def publish(self, staged, name):
        assert staged.closed
        with self.step("publish"):
            self._change(name, staged)

    def delete(self, name):
        with self.step("delete"):
            if name in self.objects:
                self._change(name, None)

    def flush(self, *, earlier_runs=False):
        with self.step("flush"):
            for own in [*self.own_objects, *(self.objects.values() if earlier_runs else ())]:
                own.durable = own.closed
            for name in list(self.earlier if earlier_runs else self.own_names):
                self.earlier.pop(name, None)
