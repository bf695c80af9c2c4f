"""The source's own tree, with a file for each."""

import contextlib
import time
from collections.abc import Iterable

from gpucodec.dataset import members, names
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs.writer import BATCH_FILES, Change, Writer, write_content
from gpucodec.errors import CodecError
from gpucodec.storage import FULL, Staged

_BATCH_SECONDS = 2  # The most work that a kill can cost.


class Files(Writer):
    """An output keeps the name that it first got, and never takes another's."""

    def write(self, changes: Iterable[Change]) -> None:
        self._waiting: dict[str, tuple[Record, Change, Staged]] = {}  # By folded name.
        self._folders = "", ""  # The latest that an output wanted, and the one that it got.
        self._owned: set[int] | None = None
        deadline = time.monotonic() + _BATCH_SECONDS
        try:
            for change in self._with_moves(changes):
                self._add(change)
                if len(self._waiting) == BATCH_FILES or (
                    self._waiting and time.monotonic() > deadline
                ):
                    self._commit_waiting()
                    deadline = time.monotonic() + _BATCH_SECONDS
        except (KeyboardInterrupt, OSError, CodecError):
            with contextlib.suppress(OSError):  # What is finished is kept, if it can be.
                if self._waiting:
                    self._commit_waiting()
            raise
        self._commit_waiting()

    def _is_misplaced(self, record: Record) -> bool:
        return "member" in record

    def _commit_waiting(self) -> None:
        waiting, self._waiting = list(self._waiting.values()), {}
        self._commit(
            [(record, change) for record, change, _ in waiting],
            [(staged, record["output"]) for record, _, staged in waiting],
        )

    def _add(self, change: Change) -> None:
        if change.outcome.content is None:
            self._restate(change)
            return
        self._begin()
        try:
            output = self._free_name(change)
        except CodecError as error:
            self._unmoved(change, error)
            return
        staged = self._store.stage()
        try:
            write_content(staged, change.outcome)
            staged.close()
        except BaseException as error:
            staged.discard()
            if not isinstance(error, CodecError):
                raise
            self._unmoved(change, error)
            return
        record = self._record_for(change, {"output": output})
        self._waiting[names.folded(output)] = record, change.written(), staged
        if self._owned is not None:
            self._owned.add(hash(names.folded(output)))

    def _free_name(self, change: Change) -> str:
        """A prepared name, at which nothing is that must be kept."""
        suffix, earlier = change.outcome.suffix, change.earlier or {}
        output = names.output_name(
            change.name, suffix, bool(change.entry and change.entry.rivalled)
        )
        own = "" if "member" in earlier else earlier.get("output", "")
        if suffix and own.endswith(suffix) and earlier["kept"] != "copied":
            output = names.checked(own)
        while True:
            output = self._clear_of_files(output)
            if names.folded(output) in self._waiting:
                self._commit_waiting()
            try:
                self._store.prepare(output)
                status = self._store.status(output)
            except OSError as error:
                if error.errno in FULL:
                    raise
                raise CodecError(f"{output} cannot be written: {error.strerror}") from error
            if status is None:
                return output
            if self._is_source(change, output):
                raise CodecError(f"{output} would replace its own source")
            if output == own and status.kind == "file":
                return output
            if status.kind != "folder" and not self._is_owned(output):
                break
            output = names.variant(output, change.name)
        same = status.kind == "file" and members.is_intact(
            self._store, (change.outcome.record or {}) | {"output": output, "offset": None}
        )
        if self._overwrite or same:
            return output
        raise CodecError(
            f"{output} exists already, and gpucodec did not write it; --overwrite replaces it"
        )

    def _clear_of_files(self, output: str) -> str:
        """The same, with another name for any of its folders whose own name a file has."""
        folder, slash, base = output.rpartition("/")
        if folder != self._folders[0]:
            clear = ""
            for part in folder.split("/"):
                clear += "/" * bool(clear) + part
                try:
                    status = self._store.status(clear)
                except OSError:  # Preparing it says why.
                    return output
                if names.folded(clear) in self._waiting or (status and status.kind == "file"):
                    clear = names.variant(clear, clear)
            self._folders = folder, clear
        return self._folders[1] + slash + base if folder else output

    def _is_owned(self, output: str) -> bool:
        """Whether it is some source's output.

        This is seldom asked, so they are listed only then.
        """
        if self._owned is None:
            outputs = (record.get("output", "") for record in self._index.records())
            self._owned = {hash(names.folded(name)) for name in outputs} | set(
                map(hash, self._waiting)
            )
        return hash(names.folded(output)) in self._owned
