"""Where finished files go: one for each source, or into tar shards.

A record is always in the journal before its output has its final name, and an old output is gone
before that. So whenever a run dies, every output is whole, and is what its record says.
"""

import contextlib
import errno
import filecmp
import os
import posixpath
import re
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from gpucodec.dataset import manifest, names
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.transcode import Outcome, digest
from gpucodec.errors import CodecError, OptionError

FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # These end a run, and not just one file.
_BLOCK = 512
_MOST_MEMBERS = 20_000  # Bounds the records held for one shard.


class InTheWayError(CodecError):
    """One output cannot have its name."""


def place(file: str, target: Path, overwrite: bool) -> None:
    """Give a finished file its name, unless a different file has it."""
    if os.path.lexists(target) and not (
        overwrite or (target.is_file() and filecmp.cmp(file, target, shallow=False))
    ):
        raise InTheWayError(
            f"{target} exists already, with other contents; --overwrite replaces it"
        )
    os.replace(file, target)


def foreign(name: str) -> str:
    """Why a file is in the way."""
    return f"{name} exists already, and gpucodec did not write it; --overwrite replaces it"


def stored_at(folder: Path | str, record: Record) -> Entry:
    """Where a record's output is."""
    try:
        path = os.path.join(folder, names.checked(record["output"]))
    except CodecError as error:
        return Entry(record["name"], "", error=str(error))
    return Entry(record["name"], path, record["bytes"], offset=record.get("offset"))


def fits(record: Record, size: int) -> bool:
    """Whether a file of this size can be, or as a shard can hold, the record's output."""
    if "offset" in record:
        return bool(record["offset"] + record["bytes"] + 2 * _BLOCK <= size)
    return bool(record["bytes"] == size)


class Files:
    """The source's own tree, with a file for each."""

    def __init__(self, folder: Path, journal: IO[bytes], overwrite: bool) -> None:
        self._folder, self._journal, self._overwrite = str(folder), journal, overwrite

    def holds(self, record: Record, entry: Entry | None = None) -> bool:
        """Whether the record's output is in place, under the name that `entry` would now get."""
        output = record["output"]
        if (
            entry
            and output.endswith(".jpg")
            and record["kept"] != "copied"
            and output != names.output_name(entry.name, ".jpg", entry.rivalled)
        ):
            return False
        try:
            return fits(record, os.stat(stored_at(self._folder, record).path).st_size)
        except OSError:
            return False

    def add(self, outcome: Outcome, entry: Entry | None, earlier: Record | None) -> None:
        """Raises InTheWayError, having changed nothing, if this output cannot have its name."""
        record = outcome.record
        if not (outcome.file and entry):
            self._journal.write(manifest.line(record))
            return
        output = names.output_name(entry.name, outcome.suffix, entry.rivalled)
        path = os.path.join(self._folder, output)
        old = earlier.get("output") if earlier else None
        try:
            os.makedirs(os.path.dirname(path), exist_ok=True)
            with contextlib.suppress(FileNotFoundError):
                os.lstat(path)
                if not (self._overwrite or output == old):
                    raise InTheWayError(foreign(output))
                os.unlink(path)
        except OSError as error:
            if error.errno in FULL:
                raise
            raise InTheWayError(f"{output} cannot be written: {error.strerror}") from error
        if earlier and old and old != output:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(stored_at(self._folder, earlier).path)
        self._journal.write(manifest.line(record | {"output": output}))
        self._journal.flush()
        os.replace(outcome.file, path)

    def finish(self) -> None:
        pass


class _Member(NamedTuple):
    record: Record
    file: str  # A temporary one; or none, if the bytes are in an earlier shard.
    header: bytes = b""

    @property
    def size(self) -> int:
        return len(self.header) + -(-self.record["bytes"] // _BLOCK) * _BLOCK if self.header else 0


def _escaped(text: str, unsafe: str) -> str:
    return re.sub(f"[%{unsafe}\udc80-\udcff]", lambda found: f"%{ord(found[0]) & 255:02X}", text)


class Shards:
    """WebDataset tar files, filled in order, so that they depend on the sources alone.

    An unchanged shard is left alone. One that must change is set aside until the run ends, and its
    members are copied from there. They are known by their hashes, so a stale record does no harm.
    """

    def __init__(self, folder: Path, journal: IO[bytes], overwrite: bool, size: int) -> None:
        self._folder, self._journal, self._overwrite, self._size = folder, journal, overwrite, size
        self._aside = folder / names.STATE / "aside"
        self._aside.mkdir(exist_ok=True)
        self._ours = self._claim_earlier_shards()
        self._sample: list[_Member] = []
        self._members: list[_Member] = []
        self._filled = self._count = 0

    def _claim_earlier_shards(self) -> set[str]:
        """They are noted in the state folder, since records may drop one before it goes."""
        for output in {r["output"] for r in manifest.records(self._folder) if "output" in r}:
            if re.fullmatch(r"shard-\d+\.tar", output):
                (self._aside / output).mkdir(exist_ok=True)
        return set(os.listdir(self._aside))

    def _find(self, record: Record) -> Entry | None:
        current = stored_at(self._folder, record)
        for path in self._places(current.path, record["output"]):
            with contextlib.suppress(CodecError):
                if (
                    digest((entry := current._replace(path=path)).pieces())
                    == record["output_sha256"]
                ):
                    return entry
        return None

    def _places(self, current: str, output: str) -> Iterator[str]:
        yield current
        if output in self._ours:
            yield from map(str, (self._aside / output).iterdir())

    def holds(self, record: Record, entry: Entry | None = None) -> bool:
        return self._find(record) is not None

    def add(self, outcome: Outcome, entry: Entry | None, earlier: Record | None) -> None:
        """Files of one stem are one sample, as are "a.png" and "a.png.json"."""
        record = outcome.record
        if outcome.file:
            record = record | {"member": outcome.suffix}
        stem = posixpath.splitext(record["name"])[0]
        known = [member.record["name"] for member in self._sample]
        if known and stem != posixpath.splitext(known[0])[0] and stem not in known:
            self._end_sample()
        self._sample.append(_Member(record, outcome.file))

    def _end_sample(self) -> None:
        stem = posixpath.splitext(self._sample[0].record["name"])[0]
        folder, slash, base = stem.rpartition("/")
        prefix, taken, named = _escaped(folder, "") + slash, set(), []
        for member in self._sample:
            record = member.record
            if "output" in record:
                rest = record["name"][len(stem) :]
                suffix = (
                    posixpath.splitext("a" + record["member"])[1]
                    if record["kept"] != "copied"
                    else _escaped(rest, "") or ".bin"
                )
                # WebDataset's key ends at the first dot. A second image of one stem gets its own.
                key = _escaped(base, ".") + ("%-" + _escaped(rest[1:], ".")) * (
                    suffix.lower() in taken
                )
                taken.add(suffix.lower())
                info = tarfile.TarInfo(prefix + key + suffix)
                info.size = record["bytes"]
                member = _Member(
                    record | {"member": info.name},
                    member.file,
                    info.tobuf(tarfile.PAX_FORMAT, "utf-8"),
                )
            named.append(member)
        named.sort(key=lambda member: "%-" in member.record.get("member", ""))
        size = sum(member.size for member in named)
        if len(self._members) >= _MOST_MEMBERS or (
            self._filled and self._filled + size + 2 * _BLOCK > self._size
        ):
            self._end_shard()
        self._members += named
        self._filled += size
        self._sample = []

    def _end_shard(self) -> None:
        output = f"shard-{self._count:06d}.tar"
        path, position = self._folder / output, 0
        records: list[Record] = []
        for member in self._members:
            place = (
                {"output": output, "offset": position + len(member.header)} if member.header else {}
            )
            records.append(member.record | place)
            position += member.size
        unchanged = records == [member.record for member in self._members] and not any(
            member.file for member in self._members
        )
        unchanged = unchanged and path.is_file() and path.stat().st_size == position + 2 * _BLOCK
        unchanged = unchanged and not any((self._aside / output).glob("*"))
        partial = self._build() if position and not unchanged else None
        if partial and os.path.lexists(path) and not (self._overwrite or output in self._ours):
            raise OptionError(foreign(str(path)))
        if partial:
            (self._aside / output).mkdir(exist_ok=True)
            if output in self._ours and path.exists():
                path.replace(self._aside / output / str(len(os.listdir(self._aside / output))))
        self._journal.writelines(
            manifest.line(r) for r in sorted(records, key=lambda r: names.order(r["name"]))
        )
        self._journal.flush()
        if partial:
            partial.replace(path)
        self._members, self._filled, self._count = [], 0, self._count + bool(position)

    def _build(self) -> Path:
        partial = self._folder / names.STATE / "shard.part"
        with partial.open("wb") as out:
            for record, file, header in self._members:
                if not header:
                    continue
                source = Entry("", file) if file else self._find(record)
                if source is None:
                    raise CodecError(
                        f"{record['output']} changed during the run; run the command again"
                    )
                out.write(header)
                out.writelines(source.pieces())
                out.write(bytes(-record["bytes"] % _BLOCK))
                if file:
                    os.unlink(file)
            out.write(bytes(2 * _BLOCK))
            out.flush()
            os.fsync(out.fileno())
        return partial

    def finish(self) -> None:
        if self._sample:
            self._end_sample()
        self._end_shard()
        for output in self._ours - {f"shard-{n:06d}.tar" for n in range(self._count)}:
            (self._folder / output).unlink(missing_ok=True)
