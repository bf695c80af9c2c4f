"""One task of a run: some sources become temporary files, and records that describe them."""

import dataclasses
import hashlib
import math
import os
import threading
import uuid
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpucodec import backends
from gpucodec.api import metadata, reading
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec, Encoded
from gpucodec.codecs.blob import info
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.repack import encoder as repack
from gpucodec.codecs.stored import store
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.sources import Entry
from gpucodec.errors import CodecError, TooLargeError, UnsupportedError
from gpucodec.fields import varint
from gpucodec.formats import files, stripping
from gpucodec.formats.picture import Picture
from gpucodec.formats.recognise import format_of, has_image_suffix

_BATCH_BYTES = 32 << 20  # Of pixels that a task holds at once.
_LARGE_PIXELS = 1 << 24  # A process takes larger images one at a time, on all its threads.
_large = threading.Lock()


class Settings(NamedTuple):
    """What every task of a run is told."""

    codec: Codec
    lossless_for: tuple[str, ...]
    strip: bool
    max_pixels: int | None
    device: str
    threads: int
    scratch: str

    def codec_for(self, name: str) -> Codec:
        """A pattern may match the whole name, or from any folder on."""
        matches = any(fnmatchcase(f"/{name}", f"*/{pattern}") for pattern in self.lossless_for)
        return Lossless() if matches else self.codec

    def settings_for(self, name: str) -> str:
        return describe(self.codec_for(name)) + ", stripped" * self.strip


class Task(NamedTuple):
    """A source, and its record from an earlier run if that one's output is still in place."""

    entry: Entry
    earlier: Record | None


class Outcome(NamedTuple):
    """`record` has no output name yet, unless it is an earlier one that still holds."""

    record: Record
    file: str = ""  # The temporary file.
    suffix: str = ""
    pixels: int = 0
    device: str = ""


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
    entry: Entry
    data: bytes  # The source file.
    digest: str
    picture: Picture | None  # None where the pixels are not needed.


def convert(settings: Settings, tasks: Sequence[Task]) -> list[Outcome]:
    """A source that cannot be converted gives a record of why. A failure to write is raised."""
    outcomes: dict[str, Outcome] = {}
    waiting: list[_Image] = []
    for entry, earlier in tasks:
        try:
            result = _start(settings, entry, earlier)
        except (CodecError, MemoryError) as error:
            result = failure(entry, error)
        if isinstance(result, Outcome):
            outcomes[entry.name] = result
            continue
        waiting.append(result)
        if sum(image.picture.samples.nbytes for image in waiting if image.picture) > _BATCH_BYTES:
            outcomes |= _finish(settings, waiting, 1)
            waiting = []
    outcomes |= _finish(settings, waiting, settings.threads if len(tasks) == 1 else 1)
    return [outcomes[entry.name] for entry, _ in tasks]


def failure(entry: Entry, error: BaseException | str) -> Outcome:
    """The outcome for a source that was not converted."""
    cause = "there is not enough memory for it" if isinstance(error, MemoryError) else str(error)
    return Outcome({"name": entry.name, "size": entry.size, "error": cause})


def _start(settings: Settings, entry: Entry, earlier: Record | None) -> Outcome | _Image:
    if earlier and digest(entry.pieces()) == earlier.get("sha256"):
        return Outcome(earlier | {"stamp": entry.stamp})
    pieces = entry.pieces()
    head = next(pieces, b"")
    if not files.is_image(head) and not has_image_suffix(entry.name):
        file, size, copied = write_temporary(settings.scratch, chain([head], pieces))
        return Outcome(_record(settings, entry, size, copied, "copied", size, copied), file)
    data = b"".join([head, *pieces])
    source = _Image(entry, data, digest([data]), None)
    if settings.strip:
        source = source._replace(data=stripping.strip(data))
    if format_of(data) == "JPEG" and isinstance(settings.codec_for(entry.name), Lossless):
        return source
    try:
        return source._replace(
            picture=reading.read_picture(
                source.data, min(_LARGE_PIXELS, settings.max_pixels or _LARGE_PIXELS), 1
            )
        )
    except TooLargeError:
        with _large:
            source = source._replace(
                picture=reading.read_picture(source.data, settings.max_pixels, settings.threads)
            )
            return _finish(settings, [source], settings.threads)[entry.name]


def _must_stay_whole(settings: Settings, image: _Image) -> bool:
    """Whether pixel coding cannot hold all that is in the file."""
    picture, codec = image.picture, settings.codec_for(image.entry.name)
    if picture is None:
        return True
    samples = picture.samples
    whole = picture.frames > 1 or picture.partial
    if metadata.writes_jpeg(codec):
        if whole:
            raise UnsupportedError("JPEG would drop frames, pages or channels of this file")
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
            return {batch[0].entry.name: failure(batch[0].entry, error)}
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
    entry, is_jpeg = image.entry, metadata.writes_jpeg(settings.codec_for(image.entry.name))
    data, psnr, kept = (*encoded, "encoded") if encoded else (b"", None, "")
    source = None if is_jpeg else _as_source(settings, image, len(data) or None, threads)
    if source and (not data or len(source) < len(data)):
        data, psnr, kept = (
            source,
            None,
            {"repack": "repacked", "stored": "stored"}.get(info(source).codec, "encoded"),
        )
    file, size, output_digest = write_temporary(settings.scratch, [data])
    record = _record(settings, entry, entry.size, image.digest, kept, size, output_digest)
    record["psnr"] = round(psnr, 4) if psnr is not None and math.isfinite(psnr) else None
    return Outcome(record, file, ".jpg" if is_jpeg else ".gpc", math.prod(info(data).shape[:2]))


def _record(
    settings: Settings,
    entry: Entry,
    size: int,
    source_digest: str,
    kept: str,
    output_size: int,
    output_digest: str,
) -> Record:
    return {
        "name": entry.name,
        "size": size,
        "sha256": source_digest,
        "stamp": entry.stamp,
        "settings": settings.settings_for(entry.name),
        "kept": kept,
        "output": "",
        "bytes": output_size,
        "output_sha256": output_digest,
    }


def digest(pieces: Iterable[bytes]) -> str:
    """SHA-256, as `sha256sum` prints it."""
    state = hashlib.sha256()
    for piece in pieces:
        state.update(piece)
    return state.hexdigest()


def write_temporary(folder: str, pieces: Iterable[bytes]) -> tuple[str, int, str]:
    """Returns the new file's path, size and hash."""
    path = os.path.join(folder, uuid.uuid4().hex)
    with open(path, "wb") as file:
        written = digest(piece for piece in pieces if file.write(piece))
        return path, file.tell(), written
