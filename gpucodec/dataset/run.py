"""The run that compresses a data set, doing only what is missing, changed or failed."""

import contextlib
import fcntl
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from gpucodec import api, backends, validate
from gpucodec.api import metadata
from gpucodec.backends.threads import stream_map, thread_count
from gpucodec.codecs.base import Codec
from gpucodec.dataset import cluster, manifest, names, outputs, sources
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.summary import Progress, Summary
from gpucodec.dataset.transcode import Outcome, Settings, Task, convert, describe, failure
from gpucodec.errors import CodecError, OptionError
from gpucodec.typing import PathLike
from gpucodec.validate import MAX_PIXELS

SHARD_SIZE = 256_000_000
_TASK_BYTES, _TASK_FILES, _PLANNED_FILES = 4 << 20, 32, 256

Mapper = Callable[[Iterable[Sequence[Task]]], Iterator[list[Outcome]]]


class _Planned(NamedTuple):
    entry: Entry | None  # None if the source is gone.
    earlier: Record | None
    usable: bool  # Whether the earlier output is in place.
    current: bool  # And was made with these settings.
    done: bool  # And from this source.


def compress(
    src: PathLike,
    dst: PathLike,
    codec: Codec | None = None,
    device: str = "auto",
    threads: int | None = None,
    *,
    shards: bool = False,
    shard_size: int = SHARD_SIZE,
    lossless_for: Sequence[str] = (),
    strip: bool = False,
    overwrite: bool = False,
    scheduler: str | None = None,
    max_pixels: int | None = MAX_PIXELS,
    progress: Progress | None = None,
) -> Summary:
    """Compress a folder, a tar, a zip or one file. Calling it again does only what is left to do.

    A source that fails is listed in the result's `failures`, and the run goes on.

    Parameters
    ----------
    src, dst : path
        `dst` is a folder; or, for one image, may be the name of a .gpc or .jpg file.
    codec : Codec, optional
        The default is ``Wavelet(psnr=40)``. ``Lossless()`` repacks JPEG sources.
    device : {"auto", "cpu", "cuda", "cuda
        N"}: "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    shards : bool
        Write WebDataset tar files of at most `shard_size` bytes.
    shard_size : int
        The most bytes in a shard, unless one sample alone is larger.
    lossless_for : sequence of str
        Patterns, such as "masks/*", for files that must stay exact.
    strip : bool
        Drop ICC profiles and EXIF.
    overwrite : bool
        Allow other settings than the last run's, and replace files that gpucodec did not write.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see both paths.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.
    progress : callable, optional
        Called for each file with its name, and None or the cause of its failure.

    Returns
    -------
    Summary
        Counts, sizes and failures.
    """
    started = time.perf_counter()
    source, folder = Path(src).absolute(), Path(dst).absolute()
    patterns = (lossless_for,) if isinstance(lossless_for, str) else tuple(lossless_for)
    scratch = folder / names.STATE / "scratch"
    settings = Settings(
        api.as_codec(codec),
        patterns,
        bool(strip),
        max_pixels,
        backends.check_name(device),
        thread_count(threads),
        str(scratch),
    )
    size = validate.integer("shard_size", shard_size, 1) if shards else None
    check_paths(source, folder)
    if not scheduler:
        api.select(device, 0)  # Fails now if the GPU is unusable.
    summary = Summary()
    if (
        folder.suffix.lower() in (".gpc", ".jpg", ".jpeg")
        and not folder.is_dir()
        and source.is_file()
        and not (shards or sources.is_archive(source))
    ):
        _compress_file(source, folder, settings, overwrite, summary, progress)
    else:
        connection = (
            cluster.connect(scheduler, settings)
            if scheduler
            else contextlib.nullcontext(
                partial(stream_map, partial(convert, settings), threads=settings.threads)
            )
        )
        with connection as mapper, _locked(folder):
            first = {
                "gpucodec_manifest": manifest.VERSION,
                "codec": describe(settings.codec),
                "lossless_for": sorted(patterns),
                "strip": settings.strip,
                "shard_size": size,
            }
            if finished := _finished(source, folder, first):
                summary = finished
                if progress:
                    for record in manifest.records(folder):
                        progress(record["name"], None)
            else:
                _begin(folder, first, overwrite)
                _run(source, folder, settings, first, overwrite, mapper, summary, progress)
    summary.seconds = time.perf_counter() - started
    return summary


def check_paths(source: Path, destination: Path) -> None:
    """Refuse a source that is missing, or that outputs could replace."""
    if not (source.is_dir() or source.is_file()):
        raise OptionError(
            f"{source} is not a file or folder" if source.exists() else f"{source} does not exist"
        )
    if source.resolve() == destination.resolve() or (
        source.is_dir() and source.resolve().is_relative_to(destination.resolve())
    ):
        raise OptionError(f"the destination, {destination}, must not be the source or hold it")
    if source.is_dir() and destination.exists() and not destination.is_dir():
        raise OptionError(f"the destination, {destination}, is not a folder")


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, and goes with the process however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OptionError(f"another run is writing to {folder}") from None
        yield
    finally:
        os.close(handle)


def _finished(source: Path, folder: Path, first: Record) -> Summary | None:
    """The summary, if the last run ended and nothing has changed since. It writes nothing."""
    if not source.is_dir() or (folder / names.STATE).exists() or manifest.header(folder) != first:
        return None
    summary, output, size = Summary(), None, 0
    for entry, record in zip_longest(sources.entries(source, folder), manifest.records(folder)):
        if not (entry and record) or "error" in record or entry.error:
            return None
        if (entry.name, entry.size, entry.stamp) != (
            record["name"],
            record["size"],
            record.get("stamp"),
        ):
            return None
        try:
            if record["output"] != output:
                output, size = record["output"], os.stat(f"{folder}/{record['output']}").st_size
        except (OSError, ValueError):
            return None
        if not outputs.fits(record, size):
            return None
        summary._add(record["kept"], record["size"], record["bytes"], record.get("psnr"))
    summary.skipped = summary.files
    return summary


def _begin(folder: Path, first: Record, overwrite: bool) -> None:
    last = manifest.header(folder)
    if (
        last
        and not overwrite
        and (changed := [key for key in first if last.get(key) != first[key]])
    ):
        differences = "; ".join(
            f"{key} was {last.get(key)}, and is now {first[key]}" for key in changed
        )
        raise OptionError(
            f"{folder} was written with other settings ({differences}); --overwrite replaces it"
        )
    deque(manifest.records(folder), 0)  # A damaged manifest is refused before anything changes.
    scratch = folder / names.STATE / "scratch"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True)
    manifest.absorb_journal(folder)
    if last and bool(last.get("shard_size")) != bool(first["shard_size"]):
        for record in manifest.records(folder):
            if "output" in record and (path := outputs.stored_at(folder, record).path):
                Path(path).unlink(missing_ok=True)
        manifest.write(folder, first, ())


def _run(
    source: Path,
    folder: Path,
    settings: Settings,
    first: Record,
    overwrite: bool,
    mapper: Mapper,
    summary: Summary,
    progress: Progress | None,
) -> None:
    try:
        with (folder / manifest.JOURNAL).open("wb") as journal:
            journal.write(manifest.line(first))
            journal.flush()
            size = first["shard_size"]
            layout = (
                outputs.Shards(folder, journal, overwrite, size)
                if size
                else outputs.Files(folder, journal, overwrite)
            )
            entries = sources.entries(source, folder, Path(settings.scratch))
            plans: deque[list[_Planned]] = deque()
            with contextlib.closing(
                mapper(_tasks(_plan(entries, folder, settings, layout), plans))
            ) as results:  # type: ignore[type-var]
                for outcomes in results:
                    made = iter(outcomes)
                    for planned in plans.popleft():
                        _commit(
                            planned, None if planned.done else next(made), layout, summary, progress
                        )
            layout.finish()
            journal.flush()
            os.fsync(journal.fileno())
    finally:
        shutil.rmtree(settings.scratch, ignore_errors=True)
    (folder / manifest.JOURNAL).replace(folder / names.MANIFEST)
    shutil.rmtree(folder / names.STATE, ignore_errors=True)


def _plan(
    entries: Iterable[Entry],
    folder: Path,
    settings: Settings,
    layout: outputs.Files | outputs.Shards,
) -> Iterator[_Planned]:
    common = settings.settings_for("") if not settings.lossless_for else None
    for entry, earlier in manifest.join(
        entries, lambda entry: entry.name, manifest.records(folder, with_journal=False)
    ):
        usable = bool(earlier and "output" in earlier and layout.holds(earlier, entry))
        if entry is None:  # Its output stays: that may now be the only copy.
            if usable:
                yield _Planned(None, earlier, True, True, True)
            continue
        current = (
            earlier
            and usable
            and "error" not in earlier
            and earlier.get("settings") == (common or settings.settings_for(entry.name))
        )
        done = (
            current
            and earlier
            and (earlier.get("size"), earlier.get("stamp")) == (entry.size, entry.stamp)
        )
        yield _Planned(entry, earlier, usable, bool(current), bool(done))


def _tasks(planned: Iterable[_Planned], plans: deque[list[_Planned]]) -> Iterator[list[Task]]:
    """Cut the plan into tasks, leaving in `plans` what each one's results belong to."""
    part: list[_Planned] = []
    tasks: list[Task] = []
    size = 0
    for item in planned:
        part.append(item)
        if item.entry and not item.done:
            tasks.append(Task(item.entry, item.earlier if item.current else None))
            size += item.entry.size
        if size >= _TASK_BYTES or len(tasks) == _TASK_FILES or len(part) == _PLANNED_FILES:
            plans.append(part)
            yield tasks
            part, tasks, size = [], [], 0
    plans.append(part)
    yield tasks


def _commit(
    planned: _Planned,
    outcome: Outcome | None,
    layout: outputs.Files | outputs.Shards,
    summary: Summary,
    progress: Progress | None,
) -> None:
    entry, earlier = planned.entry, planned.earlier
    outcome = outcome or Outcome(earlier or {})
    if entry is None:
        layout.add(outcome, None, earlier)
        return
    if "error" not in outcome.record:
        try:
            layout.add(outcome, entry, earlier)
        except outputs.InTheWayError as error:
            outcome = failure(entry, error)
    if error_text := outcome.record.get("error"):  # An earlier output is better than none.
        layout.add(
            Outcome(earlier | {"error": error_text}) if earlier and planned.usable else outcome,
            entry,
            earlier,
        )
    _count(outcome, summary, progress)


def _count(outcome: Outcome, summary: Summary, progress: Progress | None) -> None:
    record = outcome.record
    if "error" in record:
        summary._fail(record["name"], record["error"])
    else:
        summary._add(record["kept"], record["size"], record["bytes"], record.get("psnr"))
        summary.skipped += not outcome.file
        summary.pixels += outcome.pixels
        summary.devices.add(outcome.device)
    if progress:
        progress(record["name"], record.get("error"))


def _compress_file(
    source: Path,
    target: Path,
    settings: Settings,
    overwrite: bool,
    summary: Summary,
    progress: Progress | None,
) -> None:
    if metadata.writes_jpeg(settings.codec_for(source.name)) == (target.suffix.lower() == ".gpc"):
        raise OptionError(f"this codec does not write {target.suffix} files")
    target.parent.mkdir(parents=True, exist_ok=True)
    entry = next(sources.entries(source))
    with tempfile.TemporaryDirectory(prefix=names.STATE, dir=target.parent) as scratch:
        (outcome,) = convert(settings._replace(scratch=scratch), [Task(entry, None)])
        if outcome.record.get("kept") == "copied":
            outcome = failure(entry, "the file is of no known image format")
        elif outcome.file:
            try:
                outputs.place(outcome.file, target, overwrite)
            except CodecError as error:
                outcome = failure(entry, error)
    _count(outcome, summary, progress)
