"""The run that compresses a data set, doing only what is missing, changed or failed."""

import contextlib
import hashlib
import numbers
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

from gpucodec import api, backends, validate
from gpucodec.backends.threads import thread_count
from gpucodec.codecs.base import Codec
from gpucodec.dataset import (
    cluster,
    names,
    outputs,
    policy,
    pruning,
    recovery,
    release1,
    shrinking,
    sources,
)
from gpucodec.dataset.crew import Crew
from gpucodec.dataset.index import Index
from gpucodec.dataset.labelling import Labeller
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.outputs import Change, single
from gpucodec.dataset.outputs.shards import next_number
from gpucodec.dataset.planning import Planner
from gpucodec.dataset.policy import Policy
from gpucodec.dataset.summary import Progress, Summary, Watcher
from gpucodec.dataset.transcode import Settings, Task, convert, failure
from gpucodec.dataset.workers import Workers
from gpucodec.errors import CodecError, OptionError
from gpucodec.storage import Options, Store, open_store
from gpucodec.typing import PathLike
from gpucodec.validate import MAX_PIXELS

SHARD_SIZE = 256_000_000


def compress(
    src: PathLike | Store,
    dst: PathLike | Store,
    codec: Codec | None = None,
    device: str = "auto",
    threads: int | None = None,
    *,
    tune: str | None = None,
    max_error: float | None = None,
    shards: bool = False,
    shard_size: int = SHARD_SIZE,
    shuffle: int | None = None,
    labels: bool = False,
    short_side: int | None = None,
    open_archives: bool = False,
    lossless_for: Sequence[str] = (),
    lossy_for: Sequence[str] = (),
    exclude: Sequence[str] = (),
    nodata: float | None = None,
    strip: bool = False,
    keep_damaged: bool = False,
    overwrite: bool = False,
    forget_missing: bool = False,
    scheduler: str | None = None,
    storage_options: Options = None,
    max_pixels: int | None = MAX_PIXELS,
    progress: Progress | None = None,
) -> Summary:
    """Compress a folder, a tar, a zip or one file. Calling it again does only what is left to do.

    A source that fails is listed in the result's `failures`, and the run goes on. Any other is on
    disk by the time that it is reported, and no later run loses it.

    Parameters
    ----------
    src, dst : path or URL
        `dst` is a folder; or, for one image, may be the name of a .gpc or .jpg file.
    codec : Codec, optional
        The default is ``Wavelet(psnr=40)`` for 8-bit pictures, and exact for deeper ones. Masks
        and .npy files stay exact under any. ``Lossless()`` repacks JPEG sources.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. The outputs do not depend on it.
    threads : int, optional
        The default is every core that the process may use.
    tune : {"psnr", "visual"}, optional
        The tuning of the codec, which must be `Wavelet`.
    max_error : float, optional
        Short for the codec ``Bounded(max_error)``, which .npy files get too.
    shards : bool
        Write WebDataset tar files.
    shard_size : int
        The most bytes in a shard, unless one sample alone is larger.
    shuffle : int, optional
        A seed, by which classes are mixed across the shards.
    labels : bool
        Give each sample in the shards a .cls member, with the number of its class.
    short_side : int, optional
        Shrink larger pictures to this, and masks by nearest neighbour. That cannot be undone.
    open_archives : bool
        Take each tar, zip and Parquet file under `src` as a folder of that name.
    lossless_for : sequence of str
        Patterns, such as "masks/*", for files that must stay exact.
    lossy_for : sequence of str
        Patterns for files that get the codec though they are deep, are .npy, or look like masks.
    exclude : sequence of str
        Patterns for files and folders to leave out.
    nodata : float, optional
        The value of a missing sample.
    strip : bool
        Drop ICC profiles, EXIF, XMP and PNG text.
    keep_damaged : bool
        Copy an image that cannot be decoded, with a warning, and do not fail it.
    overwrite : bool
        Allow other settings or another source than the last run's, replace files that gpucodec did
        not write, and mend damaged outputs.
    forget_missing : bool
        Drop the records of files whose output and source are both gone.
    scheduler : str, optional
        The address of a Dask scheduler whose workers can read `src`. They write the shards too.
    storage_options : dict, optional
        For fsspec, where a place is a URL. They are never written down.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.
    progress : callable, optional
        Called for each file with its name, and None or the cause of its failure.

    Returns
    -------
    Summary
        Counts, sizes, failures and warnings.
    """
    started = time.perf_counter()
    source, store = open_store(src, storage_options), open_store(dst, storage_options)
    chosen, size = (
        policy.codec_from(codec, tune, max_error),
        validate.integer("shard_size", shard_size, 1) if shards else None,
    )
    device, count = backends.check_name(device), thread_count(threads)
    check_places(source, store)
    root = sources.root_of(source)
    if not isinstance(nodata, numbers.Real | None):
        raise OptionError(f"nodata must be a number, not {nodata!r}")
    if (shuffle is not None or labels) and not shards:
        raise OptionError("--shuffle and --labels are for shards; give --shards too")
    seed = None if shuffle is None else validate.integer("shuffle", shuffle, 0)
    asked = Policy(
        codec=chosen,
        text=policy.describe(chosen),
        given=codec is not None or max_error is not None,
        lossless_for=validate.patterns("lossless_for", lossless_for),
        lossy_for=validate.patterns("lossy_for", lossy_for),
        nodata=None if nodata is None else float(nodata),
        strip=bool(strip),
        short_side=None if short_side is None else validate.integer("short_side", short_side, 1),
    )
    settings = Settings(
        policy=asked,
        exclude=validate.patterns("exclude", exclude),
        keep_damaged=bool(keep_damaged),
        max_pixels=max_pixels,
        device=device,
        threads=count,
        notes_labels=bool(open_archives),
        root=hashlib.sha256(os.fsencode(root)).hexdigest()[:12],
    )
    if not scheduler:
        api.select(device, 0)  # Fails now if the GPU is unusable.
    summary = Summary()
    report = partial(_report, summary, progress)
    if not shards and _names_one_file(source, store):
        report(_compress_file(source, store, settings, overwrite))
    else:
        connection = cluster.connect(scheduler) if scheduler else contextlib.nullcontext()
        with connection as dask, store.writing(alone=True) as scratch:
            places = settings, source, store, scratch
            crew = Workers(*places, dask, summary, bool(shards)) if dask else Crew(*places)
            index = Index(store, scratch)
            run = _Run(source, index, crew, summary, bool(overwrite), bool(open_archives))
            layout = {"shard_size": size, "shuffle": seed, "labels": bool(labels) or None}
            layout |= {"open_archives": bool(open_archives) or None}
            run.open(asked.header() | layout, {settings.root: root}, settings.exclude)
            if labels:
                run.label(settings)
            planner = Planner(
                run.index,
                run.listing,
                settings,
                overwrite=overwrite,
                forget_missing=forget_missing,
                shuffle=seed,
            )
            run.write(planner, report, progress)
        if store.location.startswith(source.location + "/"):
            summary.warnings.append(
                "the destination is inside the source: do not delete it with that"
            )
    summary._end(started)
    return summary


def check_places(source: Store, destination: Store) -> None:
    """Refuse a source that is missing, or that outputs could replace."""
    is_folder, there = sources.status_of(source).kind == "folder", destination.status("")
    inside = (source.location + "/").startswith(destination.location.rstrip("/") + "/")
    own = source.location[len(destination.location) + 1 :]
    same = there and there.identity == sources.status_of(source).identity
    if same or (inside and is_folder):
        raise OptionError(
            f"the destination, {destination.describe('')}, must not be the source or hold it"
        )
    if inside and names.is_ours(own) and destination.status(names.MANIFEST):
        raise OptionError(f"{source.describe('')} is part of the data set in the destination")
    if is_folder and there and there.kind != "folder":
        raise OptionError(f"the destination, {destination.describe('')}, is not a folder")


class _Run:
    """A destination, from its recovery to the end of a run.

    One with nothing to do writes nothing.
    """

    def __init__(
        self,
        source: Store,
        index: Index,
        crew: Crew,
        summary: Summary,
        overwrite: bool,
        opens: bool,
    ) -> None:
        self._source, self.index, self._store = source, index, index.store
        self._crew, self._summary, self._overwrite = crew, summary, overwrite
        self._header: Record = {}
        self._begun, self._opens = False, opens
        self._labeller: Labeller | None = None
        self._members: list[sources.Entry] | None = None

    def listing(self, *, readable: bool = True) -> Iterator[sources.Entry]:
        """The sources. One that is itself an archive is listed once, and kept."""
        if self._members is not None:
            return iter(self._members)
        source, opener = self._source, self._crew.opener()
        if sources.status_of(source).kind == "folder" or sources.is_one_file(source):
            opener = opener if readable else opener.for_names()
            return sources.entries(source, self._store, opener, self._opens)
        self._members = list(sources.entries(source, None, opener))
        return iter(self._members)

    def _names(self) -> Iterator[str]:
        return (entry.name for entry in self.listing(readable=False))

    def open(self, wanted: Record, root: dict[str, str], exclude: Sequence[str]) -> None:
        """Check the settings, and bring the index up to date with what is stored."""
        index, last = self.index, self.index.header
        index.check()
        changed = [key for key in wanted if last and last.get(key) != wanted[key]]
        if changed and not self._overwrite:
            self._refuse(
                "; ".join(f"{k} was {last.get(k)}, and is now {wanted[k]}" for k in changed)
            )
        self._header = wanted | {"roots": last.get("roots", {}) | root}
        self._header |= {"exclude": sorted(exclude) or None}
        self._header |= {"classes": last["classes"]} if last.get("classes") else {}
        changed += ["exclude"] * (bool(last) and last.get("exclude") != self._header["exclude"])
        if wanted["shard_size"] and last.get("shard_size"):  # Shards below this must be made anew.
            first = (
                next_number(self._store, last)
                if {"shard_size", "shuffle"} & set(changed)
                else last.get("first_shard")
            )
            self._header |= {"first_shard": first} if first else {}
        settled = index.is_current and index.finished and not index.damage
        suspects = recovery.suspects(index, every=self._overwrite)
        if settled and not (changed or suspects):
            return
        self._store.flush(earlier_runs=True)
        if index.damage:
            self._summary.warnings.append(
                f"the manifest was rebuilt from the outputs: {index.damage}"
            )
        found = chain(
            () if settled else recovery.in_files(index, {sources.status_of(self._source).identity}),
            recovery.in_shards(index, suspects, self._names),
        )
        index.rewrite(self._header, found if last else self._of_this_layout(found, suspects))
        self._begun = True

    def label(self, settings: Settings) -> None:
        """Number the classes, and have `write` add the labels."""
        included = (
            name for name in self._names() if not policy.is_excluded(name, settings.exclude)
        )
        earlier = self._header.get("classes", [])
        self._labeller = Labeller(included, self.index.records(), earlier, settings.root)
        if not self._labeller.classes:
            self._summary.warnings.append("no labels were added, since no image is in a folder")
        elif self._labeller.classes != earlier:
            self._header["classes"], self._begun = self._labeller.classes, False
            self._begin()

    def _refuse(self, differences: str) -> None:
        raise OptionError(
            f"{self._store.describe('')} was written with other settings ({differences}); "
            "--overwrite replaces it"
        )

    def _of_this_layout(self, found: Iterator[Record], shards: Sequence[str]) -> Iterator[Record]:
        """With no header left, the outputs themselves show how the last run was laid out."""
        wanted, layouts, foreign = bool(self._header["shard_size"]), set(), set(shards)
        for record in found:
            layouts.add("member" in record)
            foreign.discard(record["output"])
            self._summary._note(
                "found in the destination, and added to its manifest", record["name"]
            )
            yield record
        if layouts == {not wanted} and not self._overwrite:
            self._refuse("it holds " + ("a file for each source" if wanted else "shards"))
        if wanted and foreign and not (layouts or self.index.exists or self._overwrite):
            raise OptionError(
                f"{self._store.describe(min(foreign))} exists already, and gpucodec did not write "
                "it; move it, or give --overwrite to number the new shards after it"
            )

    def _begin(self) -> None:
        if not self._begun:
            self._begun = True
            self.index.rewrite(self._header)

    def write(
        self,
        planner: Planner,
        report: Callable[[Change], None],
        progress: Progress | None,
    ) -> None:
        """Do the work, and then drop what it has superseded."""
        index = self.index
        untidy = recovery.suspects(index, every=self._overwrite)
        common = index, self._overwrite, self._begin, report
        writer = (
            outputs.Shards(*common, self._crew)
            if self._header["shard_size"]
            else outputs.Files(*common)
        )
        with contextlib.closing(planner.changes(self._crew.convert, self._begin)) as changes:
            own = _watched(changes, progress) if isinstance(progress, Watcher) else changes
            writer.write(self._labeller.labelled(own) if self._labeller else own)
        if not self._begun:
            return
        leftovers = release1.leftovers(self._store)
        index.rewrite(self._header, finish=not (untidy or writer.superseded or leftovers))
        if not index.finished:
            for name in set(leftovers) - index.header["shards"].keys():
                self._store.delete(name)
            stale = recovery.suspects(index, every=self._overwrite)
            index.rewrite(self._header, pruning.prune(index, stale, self._summary), finish=True)


def _watched(changes: Iterator[Change], watcher: Watcher) -> Iterator[Change]:
    for change in changes:
        if change.entry:
            watcher.advance()
        yield change


def _report(summary: Summary, progress: Progress | None, change: Change) -> None:
    name, entry, earlier, outcome = change
    record = outcome.record or {}
    for note in filter(None, (outcome.note, entry and entry.note)):
        summary._note(note, name)
    if outcome.error:
        summary._fail(name, outcome.error)
    elif entry is None:
        return
    else:
        summary._add(record["kept"], record["size"], record["bytes"], record.get("psnr"))
        summary.skipped += not outcome.fresh
        summary.pixels += outcome.pixels
        summary.devices.add(outcome.device)
        if why := policy.warning_for(record):
            summary._note(why, name)
        if "source_size" in record:
            summary._note(shrinking.SHRUNK, name)
        if earlier and earlier.get("sha256", record["sha256"]) != record["sha256"]:
            summary._note("replaced, since the source has changed", name)
    if progress:
        progress(name, outcome.error or None)


def _names_one_file(source: Store, destination: Store) -> bool:
    there = destination.status("")
    return (
        destination.describe("").lower().endswith((".gpc", ".jpg", ".jpeg"))
        and not (there and there.kind == "folder")
        and sources.is_one_file(source)
    )


def _compress_file(source: Store, target: Store, settings: Settings, overwrite: bool) -> Change:
    (entry,), (folder, name) = sources.entries(source), target.parent()
    if api.writes_jpeg(settings.policy.codec_for(entry.name)) == name.lower().endswith(".gpc"):
        raise OptionError(f"this codec does not write .{name.rpartition('.')[2]} files")
    (outcome,) = convert(settings._replace(keep_damaged=False), [Task(entry, None)])
    if outcome.record and outcome.record.get("kept") == "copied":
        _, _, cause = outcome.record["why"].partition("only copied, since ")
        outcome = failure(entry, None, cause or "the file is of no known image format")
    elif outcome.record and outcome.suffix == ".gpc" and not name.lower().endswith(".gpc"):
        outcome = failure(entry, None, f"it cannot be a JPEG; it is {outcome.record['why']}")
    elif isinstance(outcome.content, bytes):
        with folder.writing(alone=False):
            try:
                staged = folder.stage()
                staged.write(outcome.content)
                single.require_free(folder, name, sources.digest([outcome.content]), overwrite)
                folder.put(name, staged)
            except CodecError as error:
                staged.discard()
                outcome = failure(entry, None, error)
    return Change(entry.name, entry, None, outcome)
