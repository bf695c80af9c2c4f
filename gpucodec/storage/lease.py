"""One writer at a time, on a store that has no locks.

The holder writes an object, and writes it again while it lives. It also locks a local file that the
object names, so that its own host can tell at once when it has died.
"""

import contextlib
import errno
import fcntl
import json
import os
import secrets
import socket
import tempfile
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from gpucodec.errors import OptionError
from gpucodec.storage.requests import ABSENT, Changed

SECONDS = 120.0  # After its last renewal, another may take a lease.
_RENEWALS, _TRUSTED = 6, 0.6  # In that time; and the share of it in which the holder writes.


class Slot(NamedTuple):
    """The lease's object. `read` gives its bytes and version, and `write` the new version."""

    read: Callable[[], tuple[bytes, str]]
    write: Callable[[bytes, str], str]
    delete: Callable[[], None]


def _witness(token: str) -> str:
    return os.path.join(tempfile.gettempdir(), f"gpucodec-lease-{token}")


def _died_here(token: str) -> bool:
    with contextlib.suppress(OSError), open(_witness(token), "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


class Lease:
    """A context. It raises OptionError if another run has the lease."""

    def __init__(self, slot: Slot, place: str) -> None:
        self._slot, self._place, self._token = slot, place, secrets.token_hex(12)
        self._version, self._until, self._ended = ABSENT, 0.0, threading.Event()
        self._renewer = threading.Thread(target=self._keep, name="gpucodec-lease", daemon=True)

    def __enter__(self) -> "Lease":
        with contextlib.ExitStack() as stack:
            file = stack.enter_context(open(_witness(self._token), "xb"))
            fcntl.flock(file, fcntl.LOCK_EX)
            self._take()
            self._renewer.start()
            self._file = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        self._renewer.join()
        with self._file, contextlib.suppress(OSError):  # Then the witness stays, for the next run.
            if self._holder()[0].get("token") == self._token:
                self._slot.delete()
            os.unlink(_witness(self._token))

    @property
    def is_held(self) -> bool:
        """A run that was cut off or suspended may have a successor."""
        return time.time() <= self._until

    def check(self) -> None:
        """Before each change."""
        if not self.is_held:
            raise OSError(errno.ESTALE, "the run has lost its lease", self._place)

    def _holder(self) -> tuple[dict[str, object], str]:
        try:
            data, version = self._slot.read()
        except FileNotFoundError:
            return {}, ABSENT
        with contextlib.suppress(ValueError, TypeError):
            return dict(json.loads(data)), version
        return {}, version

    def _take(self) -> None:
        holder, self._version = self._holder()
        token, renewed = str(holder.get("token")), holder.get("renewed")
        left = renewed + SECONDS - time.time() if isinstance(renewed, float) else 0
        try:
            if left > 0 and not (token.isalnum() and _died_here(token)):
                raise Changed(self._place)
            self._renew()
            if self._holder()[0].get("token") != self._token:  # The store may ignore conditions.
                raise Changed(self._place)
        except Changed:
            os.unlink(_witness(self._token))
            raise OptionError(
                f"another run is writing to {self._place}; if it has died, its lease ends within "
                f"{left if left > 0 else SECONDS:.0f} s"
            ) from None
        with contextlib.suppress(OSError):
            if token.isalnum() and _died_here(token):
                os.unlink(_witness(token))

    def _renew(self) -> None:
        fields = {
            "token": self._token,
            "host": socket.gethostname(),
            "renewed": (now := time.time()),
        }
        try:
            self._version = self._slot.write(json.dumps(fields).encode(), self._version)
        except Changed:  # Perhaps by an earlier renewal, whose answer was lost.
            holder, version = self._holder()
            if holder.get("token") != self._token:
                raise
            self._version = version
        else:
            self._until = now + _TRUSTED * SECONDS

    def _keep(self) -> None:
        while not self._ended.wait(SECONDS / _RENEWALS):
            try:
                self._renew()
            except Changed:
                self._until = 0
                return
            except OSError:
                continue
