"""A worker's part of a run: some sources become the bytes to store, and their records."""

import dataclasses
import math
import threading
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from gpucodec import api, backends, validate
from gpucodec.api import metadata, reading
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec, Encoded
from gpucodec.codecs.blob import info
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.repack import encoder as repack
from gpucodec.codecs.stored import store
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.members import PLACE
from gpucodec.dataset.sources.entry import Entry, digest
from gpucodec.dataset.summary import cause_of
from gpucodec.errors import (
    CodecError,
    CorruptError,
    TooLargeError,
    TruncatedError,
    UnsupportedError,
)
from gpucodec.fields import varint
from gpucodec.formats import files, stripping
from gpucodec.formats.picture import Picture
from gpucodec.formats.recognise import format_of, has_image_suffix

_BATCH_BYTES = 32 << 20  # Of pixels that a task holds at once.
_LARGE_PIXELS = 1 << 24  # A process takes larger images one at a time, on all its threads.
_large = threading.Lock()
_ANOTHER = "the destination holds another source's file of this name; --overwrite replaces it"


class Settings(NamedTuple):
    """What every task of a run is told."""

    codec: Codec
    text: str  # The codec as `describe` has it.
    lossless_for: tuple[str, ...]
    strip: bool
    keep_damaged: bool
    max_pixels: int | None
    device: str
    threads: int
    root: str  # Stands for the source's place.

    def _is_exact(self, name: str) -> bool:
        """A pattern may match the whole name, or from any folder on."""
        return any(fnmatchcase(f"/{name}", f"*/{pattern}") for pattern in self.lossless_for)

    def codec_for(self, name: str) -> Codec:
        return Lossless() if self._is_exact(name) else self.codec

    def text_for(self, name: str) -> str:
        """The settings as a record has them."""
        return ("Lossless()" if self._is_exact(name) else self.text) + ", stripped" * self.strip

    def header(self) -> Record:
        """The settings as the manifest's header has them."""
        return {
            "codec": self.text,
            "lossless_for": sorted(self.lossless_for),
            "strip": self.strip,
        }


class Outcome(NamedTuple):
    """What the index should say of a source, and what is to be written for it."""

    record: Record | None  # It has a place only if the output is an earlier one.
    content: bytes | Entry | None = None  # The output, or where a large copy is read from.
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


def describe(value: Any) -> str:
    """Like repr, less the defaults, so that a new option does not change old settings."""
    if isinstance(value, tuple):
        return f"({', '.join(map(describe, value))})"
    if not dataclasses.is_dataclass(value):
        return repr(value)
    fields = [(f.name, getattr(value, f.name), f.default) for f in dataclasses.fields(value)]
    given = (
        f"{name}={describe(own)}"
        for name, own, default in fields
        if own is not None and own != default
    )
    return f"{type(value).__name__}({', '.join(given)})"


class _Image(NamedTuple):
    task: Task
    data: bytes  # The source file.
    source: Record  # Its size and hash.
    picture: Picture | None  # None where the pixels are not needed.

    @property
    def entry(self) -> Entry:
        return self.task.entry


def convert(settings: Settings, tasks: Sequence[Task]) -> list[Outcome]:
    """A source that cannot be converted gives an outcome that says why."""
    outcomes: dict[str, Outcome] = {}
    waiting: list[_Image] = []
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
    if settings.keep_damaged and damaged:
        try:
            outcome = _copied(settings, task.entry, b"")
            return outcome._replace(
                record=(outcome.record or {}) | {"why": f"damaged, so copied as it is: {error}"}
            )
        except CodecError:
            pass
    return task.failed(error)


def _copied(settings: Settings, entry: Entry, head: bytes) -> Outcome:
    """`head` is the whole file, or else it is read again in pieces."""
    whole = len(head) == entry.size and bool(head)
    source: Record = {"size": entry.size, "sha256": digest([head] if whole else entry.pieces())}
    record = _record(settings, entry, source, "copied", entry.size, source["sha256"])
    return Outcome(record, head if whole else entry, fresh=True)


def _start(settings: Settings, task: Task) -> Outcome | _Image:
    entry, earlier = task.entry, task.earlier or {}
    if "sha256" in earlier and (task.usable or task.guarded):
        same = digest(entry.pieces()) == earlier["sha256"]
        if same and task.usable:
            kept = {
                key: value for key, value in earlier.items() if key not in ("error", "recovered")
            }
            return Outcome(kept | {"stamp": entry.stamp, "root": settings.root})
        if task.guarded and not same:
            return task.failed(_ANOTHER)
    pieces = entry.pieces()
    head = next(pieces, b"")
    if not files.is_image(head):
        if not has_image_suffix(entry.name):
            return _copied(settings, entry, head + next(pieces, b""))
        files.read(head, settings.max_pixels)  # Says why it is none.
    if entry.packed is not None:
        validate.expansion("the archive's member", entry.size, entry.packed, settings.max_pixels)
    data = b"".join([head, *pieces])
    image = _Image(task, data, {"size": len(data), "sha256": digest([data])}, None)
    if settings.strip:
        image = image._replace(data=stripping.strip(data))
    if format_of(data) == "JPEG" and isinstance(settings.codec_for(entry.name), Lossless):
        return image
    try:
        limit = min(_LARGE_PIXELS, settings.max_pixels or _LARGE_PIXELS)
        return image._replace(picture=reading.read_picture(image.data, limit, 1))
    except TooLargeError:
        with _large:
            picture = reading.read_picture(image.data, settings.max_pixels, settings.threads)
            return _finish(settings, [image._replace(picture=picture)], settings.threads)[
                entry.name
            ]


def _must_stay_whole(settings: Settings, image: _Image) -> bool:
    """Whether pixel coding cannot hold all that is in the file."""
    picture, codec = image.picture, settings.codec_for(image.entry.name)
    if picture is None:
        return True
    samples = picture.samples
    whole = picture.frames > 1 or bool(picture.partial)
    if api.writes_jpeg(codec):
        if whole:
            raise UnsupportedError(f"JPEG would drop this file's {picture.partial or 'frames'}")
        return False
    if (
        samples.dtype not in container.ALL_DTYPES
        or max(samples.shape[(picture.frames > 1) + 2 :], default=1) > container.MAX_CHANNELS
    ):
        raise UnsupportedError(
            f"an image of shape {samples.shape} and type {samples.dtype} is not supported"
        )
    not_finite = (
        isinstance(codec, Lossless) and samples.dtype.kind == "f" and not np.isfinite(samples).all()
    )
    return whole or not_finite or samples.dtype not in container.DTYPES


def _finish(settings: Settings, batch: Sequence[_Image], threads: int) -> dict[str, Outcome]:
    try:
        coded = {
            image.entry.name: image.picture
            for image in batch
            if not _must_stay_whole(settings, image) and image.picture
        }
        ready = [
            dataclasses.replace(p, icc=b"", exif=b"") if settings.strip else p
            for p in coded.values()
        ]
        results = dict(
            zip(
                coded,
                metadata.encode_pictures(
                    ready, list(map(settings.codec_for, coded)), settings.device, threads
                ),
                strict=True,
            )
        )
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
        return repack.repack(image.data, threads, settings.max_pixels, under)
    if picture is None or (under and under <= len(image.data)):
        return None
    if settings.strip and kind != "PNG" and (picture.icc or picture.exif):
        if under is None:
            raise UnsupportedError(
                "this file must be kept whole, so its metadata cannot be stripped"
            )
        return None
    if kind == "gpc":
        return image.data
    pixels, stacked = picture.pixels, picture.frames > 1
    chunks = {Chunk.FRAMES: varint(picture.frames)} if stacked else {}
    return store(image.data, container.Header(pixels.shape[stacked:], pixels.dtype, chunks))


def _keep(settings: Settings, image: _Image, encoded: Encoded | None, threads: int) -> Outcome:
    """Write the result that was asked for, or the source where that is smaller or must be kept."""
    entry, is_jpeg = image.entry, api.writes_jpeg(settings.codec_for(image.entry.name))
    data, psnr, kept = (*encoded, "encoded") if encoded else (b"", None, "")
    source = None if is_jpeg else _as_source(settings, image, len(data) or None, threads)
    if source and (not data or len(source) < len(data)):
        data, psnr, kept = (
            source,
            None,
            {"repack": "repacked", "stored": "stored"}.get(info(source).codec, "encoded"),
        )
    record = _record(settings, entry, image.source, kept, len(data), digest([data]))
    record["psnr"] = round(psnr, 4) if psnr is not None and math.isfinite(psnr) else None
    pixels = math.prod((image.picture.samples if image.picture else info(data)).shape[:2])
    return Outcome(record, data, ".jpg" if is_jpeg else ".gpc", fresh=True, pixels=pixels)


def _record(
    settings: Settings, entry: Entry, source: Record, kept: str, size: int, output_digest: str
) -> Record:
    return {
        "name": entry.name,
        **source,
        "stamp": entry.stamp,
        "root": settings.root,
        "settings": settings.text_for(entry.name),
        "kept": kept,
        "bytes": size,
        "output_sha256": output_digest,
    }
