"""A worker's part of a run: some sources become the bytes to store, and their records."""

import contextlib
import dataclasses
import math
import re
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpucodec import api, backends, validate
from gpucodec.api import metadata, reading
from gpucodec.codecs.base import Encoded
from gpucodec.codecs.blob import info
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.repack import encoder as repack
from gpucodec.dataset import policy, shrinking
from gpucodec.dataset.forecast import Forecast
from gpucodec.dataset.manifest import KEPT, Record
from gpucodec.dataset.members import PLACE
from gpucodec.dataset.policy import Decision, Policy
from gpucodec.dataset.sources.entry import Entry, digest
from gpucodec.dataset.sources.prefetch import fetched
from gpucodec.dataset.summary import cause_of
from gpucodec.errors import (
    CodecError,
    CorruptError,
    TooLargeError,
    TruncatedError,
    UnsupportedError,
)
from gpucodec.formats import files, stripping
from gpucodec.formats.picture import Picture
from gpucodec.formats.recognise import format_named, format_of

_BATCH_BYTES = 32 << 20  # Of pixels that a task holds at once.
_LARGE_PIXELS = 1 << 24  # A process takes larger images one at a time, on all its threads.
_LABEL = re.compile(rb"\s{0,9}-?[0-9]{1,7}\s{0,9}")
_large = threading.Lock()
_ANOTHER = "the destination holds another source's file of this name; --overwrite replaces it"


class Settings(NamedTuple):
    """What every task of a run is told."""

    policy: Policy
    keep_damaged: bool
    max_pixels: int | None
    device: str
    threads: int
    root: str  # Stands for the source's place.
    exclude: tuple[str, ...] = ()
    notes_labels: bool = False  # Whether the record of a .cls file has the number in it.


class Held(NamedTuple):
    """Content that stays on a cluster, as that of one of a job's outcomes."""

    job: Any
    place: int


class Outcome(NamedTuple):
    """What the index should say of a source, and what is to be written for it."""

    record: Record | None  # It has a place only if the output is an earlier one.
    content: bytes | Entry | Held | None = None  # The output, or where it is to be had.
    suffix: str = ""  # Of the output's name. A copy has none.
    error: str = ""
    note: str = ""
    fresh: bool = False  # Whether this run did the work.
    pixels: int = 0
    device: str = ""


class Task(NamedTuple):
    """A source, and its record from an earlier run."""

    entry: Entry
    earlier: Record | None
    usable: bool = False  # The earlier output is in place, and was made with these settings.
    guarded: bool = (
        False  # It may be of another file, so it must not be replaced by a different one.
    )

    def failed(self, cause: BaseException | str) -> Outcome:
        if self.guarded:
            return Outcome(self.earlier, error=cause_of(cause))
        return failure(self.entry, self.earlier, cause)


def failure(entry: Entry | None, earlier: Record | None, cause: BaseException | str) -> Outcome:
    """The outcome for a source that was not converted. An earlier output keeps its record."""
    error = cause_of(cause)
    if earlier and "output" in earlier:
        return Outcome(earlier | {"error": error}, error=error)
    return Outcome(entry and {"name": entry.name, "size": entry.size, "error": error}, error=error)


class _Image(NamedTuple):
    task: Task
    data: bytes  # The source file.
    source: Record  # Its size and hash; and if the picture is shrunk, from what.
    picture: Picture | None = None  # None where the pixels are not needed.
    decision: Decision = Decision(None, policy.AS_ASKED)
    forecast: Forecast | None = None
    note: str = ""

    @property
    def entry(self) -> Entry:
        return self.task.entry


def convert(settings: Settings, tasks: Sequence[Task]) -> list[Outcome]:
    """A source that cannot be converted gives an outcome that says why."""
    outcomes: dict[str, Outcome] = {}
    waiting: list[_Image] = []
    if any(task.entry.store.is_remote for task in tasks):
        entries = fetched([task.entry for task in tasks])
        tasks = [task._replace(entry=own) for task, own in zip(tasks, entries, strict=True)]
    for task in tasks:
        try:
            result = _start(settings, task)
        except (CodecError, MemoryError) as error:
            result = _refused(settings, task, error)
        if isinstance(result, Outcome):
            outcomes[task.entry.name] = result
            continue
        waiting.append(result)
        held = (len(i.data) + (i.picture.samples.nbytes if i.picture else 0) for i in waiting)
        if sum(held) > _BATCH_BYTES:
            outcomes |= _finish(settings, waiting, 1)
            waiting = []
    outcomes |= _finish(settings, waiting, settings.threads if len(tasks) == 1 else 1)
    return [_guarded(task, outcomes[task.entry.name]) for task in tasks]


def _guarded(task: Task, outcome: Outcome) -> Outcome:
    """A source that was never hashed is known again by its output."""
    new, old = outcome.record or {}, task.earlier or {}
    if not (task.guarded and outcome.fresh) or new["sha256"] == old.get("sha256"):
        return outcome
    if new["output_sha256"] != old["output_sha256"]:
        return task.failed(_ANOTHER)
    place = {key: old[key] for key in (*PLACE, "replaces", "undescribed") if key in old}
    return Outcome(new | place)


def _refused(settings: Settings, task: Task, error: BaseException) -> Outcome:
    damaged = isinstance(error, CorruptError | TruncatedError) or type(error) is UnsupportedError
    with contextlib.suppress(CodecError):
        if policy.is_optional(task.entry.name, next(task.entry.pieces(), b"")):
            why = f"only copied, since {cause_of(error)}"
            return _copied(settings, task.entry, b"", why)
        if settings.keep_damaged and damaged:
            return _copied(settings, task.entry, b"", f"damaged, so copied as it is: {error}")
    return task.failed(error)


def _copied(settings: Settings, entry: Entry, head: bytes, why: str) -> Outcome:
    """`head` is the whole file, or else it is read again in pieces."""
    whole = len(head) == entry.size and bool(head)
    source: Record = {"size": entry.size, "sha256": digest([head] if whole else entry.pieces())}
    record = _record(settings, entry, source, "copied", entry.size, source["sha256"])
    if settings.notes_labels and whole and entry.name.endswith(".cls") and _LABEL.fullmatch(head):
        record["label"] = int(head)
    if entry.metadata:
        record["metadata"] = entry.metadata
    return Outcome(record | {"why": why}, head if whole else entry, fresh=True)


def _start(settings: Settings, task: Task) -> Outcome | _Image:
    entry, earlier = task.entry, task.earlier or {}
    if "sha256" in earlier and (task.usable or task.guarded):
        same = digest(entry.pieces()) == earlier["sha256"]
        if same and task.usable and earlier.get("metadata") == entry.metadata:
            kept = {
                key: value for key, value in earlier.items() if key not in ("error", "recovered")
            }
            return Outcome(kept | {"stamp": entry.stamp, "root": settings.root})
        if task.guarded and not same:
            return task.failed(_ANOTHER)
    pieces = entry.pieces()
    head = next(pieces, b"")
    if why := policy.why_copied(entry.name, head):
        return _copied(settings, entry, head + next(pieces, b""), why)
    if not (kind := format_of(head)):
        files.read(head, settings.max_pixels)  # Says why it is no image.
    if entry.packed is not None:
        validate.expansion("the archive's member", entry.size, entry.packed, settings.max_pixels)
    data, own = b"".join([head, *pieces]), settings.policy
    source = {"size": len(data), "sha256": digest([data])}
    data = stripping.strip(data) if own.strip else data
    as_it_is = kind == "JPEG" and isinstance(own.codec_for(entry.name), Lossless)
    if as_it_is and not (own.short_side and min(info(data).shape[:2]) > own.short_side):
        return _Image(task, data, source)

    def read(limit: int | None, threads: int) -> _Image:
        picture = reading.read_picture(data, limit, threads, entire=True).with_nodata(own.nodata)
        note = ""
        if own.short_side and min(shrinking.sides_of(picture)) > own.short_side:
            if not (obstacle := shrinking.obstacle(picture, kind, data)):
                return _shrunk(own, _Image(task, data, source), picture)
            note = f"not shrunk, since {obstacle}"
        decision = own.decide(entry.name, kind, picture)
        # A guarded output is known again by its bytes, which came from trying both ways.
        forecast = Forecast.of(data) if kind == "JPEG" and not task.guarded else None
        if forecast and decision.coding and forecast.outdoes(decision.coding.codec):
            decision = Decision(None, policy.SMALLER)
        return _Image(task, data, source, picture, decision, forecast, note)

    try:
        return read(min(_LARGE_PIXELS, settings.max_pixels or _LARGE_PIXELS), 1)
    except TooLargeError:
        with _large:
            image = read(settings.max_pixels, settings.threads)
            return _finish(settings, [image], settings.threads)[entry.name]


def _shrunk(own: Policy, image: _Image, picture: Picture) -> _Image:
    """It is judged at its full size, where a mask is plainest."""
    assert own.short_side
    name, picture = image.entry.name, dataclasses.replace(picture, tiff=b"")
    decision, nearest = own.decide(name, None, picture), own.holds_labels(name, picture)
    sides = shrinking.new_sides(shrinking.sides_of(picture), own.short_side)
    return image._replace(
        source=image.source | shrinking.fields(picture, nearest),
        picture=shrinking.shrunk(picture, sides, nearest),
        decision=decision,
    )


def _finish(settings: Settings, batch: Sequence[_Image], threads: int) -> dict[str, Outcome]:
    try:
        names, pictures, codings = [], [], []
        for image in batch:
            if (picture := image.picture) and image.decision.coding:
                names.append(image.entry.name)
                pictures.append(
                    stripping.strip_picture(picture) if settings.policy.strip else picture
                )
                codings.append(image.decision.coding)
        encoded = metadata.encode_pictures(pictures, codings, settings.device, threads)
        results = dict(zip(names, encoded, strict=True))
        device = backends.last_used() if results else ""
        return {
            image.entry.name: _keep(
                settings, image, results.get(image.entry.name), threads
            )._replace(device=device)
            for image in batch
        }
    except (CodecError, MemoryError) as error:
        if len(batch) == 1:
            is_damage = not isinstance(error, UnsupportedError)  # And not the codec's own limit.
            task = batch[0].task
            return {
                task.entry.name: _refused(settings, task, error)
                if is_damage
                else task.failed(error)
            }
    return {
        name: outcome
        for image in batch
        for name, outcome in _finish(settings, [image], threads).items()
    }


def _as_source(settings: Settings, image: _Image, under: int | None, threads: int) -> bytes | None:
    """The source itself as a .gpc file; None if it cannot be the smaller, or still has metadata."""
    kind, picture = format_of(image.data), image.picture
    if kind == "JPEG":
        if under and image.forecast and under < image.forecast.least_repacked:
            return None
        return repack.repack(image.data, threads, settings.max_pixels, under)
    if picture is None or (under and under <= len(image.data)):
        return None
    if settings.policy.strip and kind != "PNG" and stripping.has_metadata(picture):
        if under is None:
            raise UnsupportedError(
                "this file must be kept whole, so its metadata cannot be stripped"
            )
        return None
    if kind == "gpc":
        return image.data
    return metadata.keep_whole(image.data, picture, under is None, settings.device, threads)


def _keep(settings: Settings, image: _Image, encoded: Encoded | None, threads: int) -> Outcome:
    """Write the result that was asked for, or the source where that is smaller or must be kept."""
    entry, picture, (coding, why) = image.entry, image.picture, image.decision
    is_jpeg = bool(coding and api.writes_jpeg(coding.codec))
    data, psnr, kept = (*encoded, "encoded") if encoded else (b"", None, "")
    may_stay = not is_jpeg and "source_size" not in image.source
    source = _as_source(settings, image, len(data) or None, threads) if may_stay else None
    if source and (not data or len(source) < len(data)):
        why = policy.SMALLER if data and not why.startswith("kept exact,") else why
        data, psnr, kept = source, None, KEPT.get(info(source).codec, "encoded")
    record = _record(settings, entry, image.source, kept, len(data), digest([data]))
    record |= {
        "why": why,
        "psnr": round(psnr, 4) if psnr is not None and math.isfinite(psnr) else None,
    }
    if picture and kept == "encoded":  # What `keep_names` needs, where the name does not say it.
        kind = format_of(image.data)
        record |= {"format": kind} if kind != format_named(entry.name) else {}
        record |= {"orientation": picture.turn} if picture.turn > 1 else {}
    pixels = (
        math.prod(picture.as_frames(picture.samples).shape[:3]) if picture else info(data).pixels
    )
    return Outcome(
        record, data, ".jpg" if is_jpeg else ".gpc", note=image.note, fresh=True, pixels=pixels
    )


def _record(
    settings: Settings, entry: Entry, source: Record, kept: str, size: int, output_digest: str
) -> Record:
    return {
        "name": entry.name,
        **source,
        "stamp": entry.stamp,
        "root": settings.root,
        "settings": settings.policy.text_for(entry.name),
        "kept": kept,
        "bytes": size,
        "output_sha256": output_digest,
    }
