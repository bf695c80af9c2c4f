"""Checks a compressed data set: its hashes, its pictures, and against its sources their quality."""

import math
import re
import tempfile
import time
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from gpucodec import api
from gpucodec.api import reading
from gpucodec.backends.threads import stream_map, thread_count
from gpucodec.codecs import container
from gpucodec.codecs.blob import open_blob
from gpucodec.codecs.bounded.encoder import Target
from gpucodec.codecs.composite import missing, ranges
from gpucodec.codecs.registry import WHOLE_FILES
from gpucodec.dataset import names, policy, recovery, shrinking, sources
from gpucodec.dataset.contents import REBUILD, Contents, Item, fetched_items
from gpucodec.dataset.index import Index
from gpucodec.dataset.manifest import KEPT, Record
from gpucodec.dataset.sources import Entry, digest
from gpucodec.dataset.sources.prefetch import fetching
from gpucodec.dataset.summary import Progress, Summary, cause_of
from gpucodec.errors import CodecError, UnsupportedError
from gpucodec.formats.picture import Picture
from gpucodec.formats.recognise import format_of
from gpucodec.metrics.distortion import psnr
from gpucodec.storage import WAITING, LocalDepot, Options, Store, open_store
from gpucodec.typing import Array, PathLike
from gpucodec.validate import MAX_PIXELS

_Pair = tuple[Item | None, Entry | None]
_PSNR_SLACK = 0.05  # dB: the floating-point codecs may decode one level apart on another device.


def verify(
    path: PathLike | Store,
    against: PathLike | Store | None = None,
    threads: int | None = None,
    *,
    quick: bool = False,
    storage_options: Options = None,
    max_pixels: int | None = MAX_PIXELS,
    progress: Progress | None = None,
) -> Summary:
    """Check every hash and tar header under `path`, and decode every image.

    Parameters
    ----------
    path : path or URL
        A compressed folder, a shard, or one file.
    against : path or URL, optional
        The sources. Each must have its output, and each image's PSNR, or its largest
        error, is measured again.
    threads : int, optional
        The default is every core that the process may use.
    quick : bool
        Check hashes only.
    storage_options : dict, optional
        For fsspec, where a place is a URL. They are never written down.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.
    progress : callable, optional
        Called for each file with its name, and None or the cause of its failure.

    Returns
    -------
    Summary
        What is damaged or missing is in its `failures`.
    """
    started, summary, store = time.perf_counter(), Summary(), open_store(path, storage_options)
    count = thread_count(threads) + WAITING * store.is_remote

    def check(pair: _Pair) -> tuple[_Pair, float | str | None]:
        try:
            return pair, _check(*pair, against is not None, quick, max_pixels)
        except (CodecError, MemoryError) as error:
            return pair, cause_of(error)

    with tempfile.TemporaryDirectory() as scratch:
        contents = Contents(store, salvage=True, scratch=scratch)
        pairs: Iterable[_Pair] = ((item, None) for item in fetched_items(store, contents.items()))
        if against is not None:
            pairs = _pairs(contents, store, open_store(against, storage_options), scratch)
        for (item, entry), result in stream_map(check, pairs, count):
            name = item.name if item else entry.name if entry else ""
            if isinstance(result, str) or item is None:
                summary._fail(name, str(result))
            else:
                kept = item.record.get("kept", "encoded" if item.is_image else "copied")
                size = item.record.get("size", entry.size if entry else 0)
                summary._add(kept, size, item.entry.size, result)
            if progress:
                progress(name, summary.failures.get(name))
    summary._fault(names.MANIFEST, contents.fault, progress)
    if contents.index and not contents.fault:
        for name, fault in _structural_faults(contents.index, quick):
            summary._fault(name, fault, progress)
    summary._end(started)
    return summary


def _structural_faults(index: Index, quick: bool) -> Iterator[tuple[str, str]]:
    """Damaged headers, and outputs that the manifest does not list."""
    shards = recovery.suspects(index, every=not quick)
    try:
        for found in recovery.survey(index, shards):
            lost = [
                r for r, member in found.live if not member or member.place["offset"] != r["offset"]
            ]
            extra = [member for _, member in found.replaced] + found.unclaimed
            if found.damage or lost:
                cause = found.damage or f"it has no header for {lost[0]['name']}"
                if found.live or any(member.description for member in extra):
                    yield found.shard, f"{cause}; compress --overwrite mends it"
            elif extra and recovery.is_ours(index, found):
                yield (
                    found.shard,
                    f"it holds {len(extra):,} file(s) that the manifest lacks; {REBUILD}",
                )
    except OSError as error:
        yield names.MANIFEST, f"the headers of a shard cannot be read: {error}"
    if not index.is_current:  # Such a manifest does not know where it should end.
        for record in recovery.in_files(index):
            if record["output"].endswith(".gpc"):
                yield record["output"], f"the manifest lacks it; {REBUILD}"


def _pairs(contents: Contents, store: Store, source: Store, scratch: str) -> Iterable[_Pair]:
    opens = bool(contents.index and contents.index.header.get("open_archives"))
    entries = sources.entries(source, store, sources.Opener(LocalDepot(scratch)), opens)
    stored = contents.items()
    if exclude := tuple(contents.index.header.get("exclude") or ()) if contents.index else ():
        entries = (entry for entry in entries if not policy.is_excluded(entry.name, exclude))
        stored = (item for item in stored if not policy.is_excluded(item.name, exclude))
    if sources.status_of(store).kind == "file" and sources.is_one_file(source):
        return zip(stored, entries, strict=False)
    ordered = stored if contents.index else sorted(stored, key=lambda item: names.order(item.name))
    return names.join(
        fetched_items(store, ordered),
        lambda item: item.name,
        (entry for _, entry in fetching(source, entries, lambda entry: entry)),
        lambda entry: entry.name,
    )


def _check(
    item: Item | None, entry: Entry | None, compare: bool, quick: bool, max_pixels: int | None
) -> float | None:
    if item is None:
        raise CodecError("the source has no compressed file")
    picture, record = None, item.record
    if item.is_image and not (quick and record):
        picture = _decoded(item, quick, max_pixels)
    else:
        deque(item.pieces(), 0)
    if "error" in record:
        raise CodecError(f"its latest source was not compressed: {record['error']}")
    if compare and entry is None and record.get("why") != policy.LABEL:
        raise CodecError("the source is missing")
    if entry is None:
        return record.get("psnr")
    expected = record.get("sha256") or (None if item.is_image else digest(item.pieces()))
    if expected and digest(entry.pieces()) != expected:
        raise CodecError("the source has changed since it was compressed")
    if picture is None:
        return record.get("psnr")
    if record.get("kept") in KEPT.values() and not _is_altered(record):
        return math.inf  # Its bytes were compared.
    return _measure(item, picture, reading.read_picture(entry.read(), max_pixels, 1, entire=True))


def _is_altered(record: Record) -> bool:
    """Whether a file that was kept whole may not have the hash of its source."""
    return "stripped" in record.get("settings", "") or "sha256" not in record


def _decoded(item: Item, quick: bool, max_pixels: int | None) -> Picture | None:
    """A repacked JPEG is also rebuilt, as `decompress` would."""
    data = item.read()
    if item.record or item.entry.name.endswith(".gpc") or format_of(data) == "gpc":
        file = open_blob(data, max_pixels).file
        if quick:
            return None
        if isinstance(file, container.File) and file.codec in WHOLE_FILES:
            original = api.unpack(data, 1, max_pixels=max_pixels)
            digests = digest([original]), digest([data])
            if not _is_altered(item.record) and item.record["sha256"] not in digests:
                raise CodecError("it does not give back its source's bytes")
            try:
                return reading.read_picture(data, max_pixels, 1)
            except UnsupportedError:
                if file.codec != "stored":
                    raise
                return None  # It is kept whole, though nothing here decodes it.
    return reading.read_picture(data, max_pixels, 1, entire=format_of(data) == "gpc")


def _measure(item: Item, picture: Picture, original: Picture) -> float:
    if "source_size" in item.record:
        nearest = item.record.get("filter") == "nearest"
        original = shrinking.shrunk(original, shrinking.sides_of(picture), nearest)
    a, b = original.pixels, picture.pixels
    if a.shape != b.shape:
        raise CodecError(f"the picture's shape is {b.shape}, but the source's is {a.shape}")
    if original.alpha:
        if not np.array_equal(a[..., -1], b[..., -1], equal_nan=True):
            raise CodecError("the alpha channel differs from the source's")
        a, b = a[..., :-1], b[..., :-1]
    if np.array_equal(a, b, equal_nan=True):
        return math.inf
    stated = dict(
        re.findall(
            r"(data_range|nodata|max_error|relative_error)='?([^,)']+)",
            item.record.get("settings", ""),
        )
    )
    original = original.with_nodata(float(stated["nodata"]) if "nodata" in stated else None)
    if is_bounded := stated.keys() & {"max_error", "relative_error"}:
        _require_bound(a, b, original, stated)
    data_range = stated.get("data_range") or ranges.ROBUST * _was_robust(item, original)
    peak = data_range if data_range == ranges.ROBUST else float(data_range or 0)
    pairs = zip(original.as_frames(a), original.as_frames(b), strict=True)
    # Before records said why, missing values were coded like any other.
    heeded = original if "why" in item.record else Picture(a)
    measured = min(_frame_psnr(x, y, heeded, peak) for x, y in pairs)
    recorded = item.record.get("psnr") or math.inf
    if "settings" in item.record and not is_bounded and measured < recorded - _PSNR_SLACK:
        raise CodecError(f"the PSNR is {measured:.2f} dB, but the manifest says {recorded:.2f}")
    return measured


def _require_bound(a: Array, b: Array, original: Picture, stated: dict[str, str]) -> None:
    valid = ~missing.find(a, original.nodata, original.hidden)
    x, y = a[valid], b[valid]
    if x.size:
        keys = ("max_error", "relative_error")
        target = Target(*(float(stated[own]) if own in stated else None for own in keys))
        bound = target.error(x.min().item(), x.max().item())
        wide = np.float64 if x.dtype.kind == "f" else np.uint64  # That wraps round correctly.
        worst = (np.maximum(x, y).astype(wide) - np.minimum(x, y).astype(wide)).max().item()
        if not worst <= bound:
            raise CodecError(
                f"a sample is {worst:.6g} from its source, over the bound of {bound:g}"
            )


def _was_robust(item: Item, original: Picture) -> bool:
    coded = "why" in item.record and not item.entry.name.endswith(".jpg")
    return coded and original.samples.dtype != np.uint8


def _frame_psnr(a: Array, b: Array, original: Picture, data_range: float | str) -> float:
    may_lack = a.dtype.kind == "f" or original.nodata is not None or original.hidden is not None
    if not may_lack and data_range != ranges.ROBUST:
        return float(psnr(a, b, float(data_range) or None, batch=False))
    absent = missing.find(a, original.nodata, original.hidden)
    moved = absent != missing.find(b, original.nodata, original.hidden)
    if moved.any() or not np.array_equal(a[absent], b[absent], equal_nan=True):
        raise CodecError("the missing values differ from the source's")
    peaks = [own.peak for own in ranges.ranges_of(a, absent, data_range)]
    return ranges.psnr_of(a, b, absent, peaks, pooled=data_range != ranges.ROBUST)
