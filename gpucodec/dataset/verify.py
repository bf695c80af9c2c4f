"""Checks a compressed data set: its checksums, and against its sources their quality."""

import math
import re
import tempfile
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gpucodec.api import reading
from gpucodec.backends.threads import stream_map, thread_count
from gpucodec.codecs.blob import open_blob
from gpucodec.dataset import contents, manifest, names, sources
from gpucodec.dataset.contents import Item
from gpucodec.dataset.sources import Entry
from gpucodec.dataset.summary import Progress, Summary
from gpucodec.dataset.transcode import digest
from gpucodec.errors import CodecError, OptionError
from gpucodec.formats.recognise import format_of
from gpucodec.metrics.distortion import psnr
from gpucodec.typing import PathLike
from gpucodec.validate import MAX_PIXELS

_Pair = tuple[Item | None, Entry | None]


def verify(
    path: PathLike,
    against: PathLike | None = None,
    threads: int | None = None,
    *,
    max_pixels: int | None = MAX_PIXELS,
    progress: Progress | None = None,
) -> Summary:
    """Check every checksum under `path`. What is damaged or missing is in the result's `failures`.

    With `against`, the sources, each image is also decoded and its PSNR measured again.

    Parameters
    ----------
    path : path
        A compressed folder, a shard, or one file.
    against : path, optional
        The sources.
    threads : int, optional
        The default is every core that the process may use.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.
    progress : callable, optional
        Called for each file with its name, and None or the cause of its failure.

    Returns
    -------
    Summary
        Counts and failures.
    """
    started, summary, folder = time.perf_counter(), Summary(), Path(path).absolute()
    stored = contents.items(folder)

    def check(pair: _Pair) -> tuple[_Pair, float | str | None]:
        try:
            return pair, _check(*pair, against is not None, max_pixels)
        except CodecError as error:
            return pair, str(error)

    with tempfile.TemporaryDirectory() as scratch:
        pairs = (
            ((item, None) for item in stored)
            if against is None
            else _pairs(stored, folder, Path(against).absolute(), Path(scratch))
        )
        for (item, entry), result in stream_map(check, pairs, thread_count(threads)):
            name = item.name if item else entry.name if entry else ""
            if isinstance(result, str) or item is None:
                summary._fail(name, str(result))
            else:
                summary._add(
                    item.record.get("kept", "encoded" if item.is_image else "copied"),
                    item.record.get("size", entry.size if entry else 0),
                    item.entry.size,
                    result,
                )
            if progress:
                progress(name, summary.failures.get(name))
    if (folder / manifest.JOURNAL).exists():
        summary.failures[names.MANIFEST] = "the last run did not finish; run compress again"
        if progress:
            progress(names.MANIFEST, summary.failures[names.MANIFEST])
    summary.seconds = time.perf_counter() - started
    return summary


def _pairs(stored: Iterable[Item], folder: Path, source: Path, scratch: Path) -> Iterable[_Pair]:
    if not source.exists():
        raise OptionError(f"{source} does not exist")
    entries = sources.entries(source, folder if folder.is_dir() else None, scratch)
    if folder.is_file() and source.is_file() and not sources.is_archive(source):
        return zip(stored, entries, strict=False)
    if not (folder.is_dir() and manifest.header(folder)):
        stored = sorted(stored, key=lambda item: names.order(item.name))
    joined = manifest.join(
        entries, lambda entry: entry.name, ({"name": item.name, "item": item} for item in stored)
    )
    return ((record["item"] if record else None, entry) for entry, record in joined)


def _check(
    item: Item | None, entry: Entry | None, compare: bool, max_pixels: int | None
) -> float | None:
    if item is None:
        raise CodecError("the source has no compressed file")
    data = item.read() if item.is_image else b""
    if item.is_image and (
        item.record or item.entry.name.endswith(".gpc") or format_of(data) == "gpc"
    ):
        open_blob(data, max_pixels)
    elif item.is_image:
        reading.read_picture(data, max_pixels, 1)
    else:
        deque(item.pieces(), 0)
    if "error" in item.record:
        raise CodecError(f"its latest source was not compressed: {item.record['error']}")
    if not compare:
        return item.record.get("psnr")
    if entry is None:
        raise CodecError("the source is missing")
    if (item.record or not item.is_image) and digest(entry.pieces()) != (
        item.record.get("sha256") or digest(item.pieces())
    ):
        raise CodecError("the source has changed since it was compressed")
    return _measure(item, data, entry.read(), max_pixels) if item.is_image else None


def _measure(item: Item, data: bytes, source: bytes, max_pixels: int | None) -> float:
    original = reading.read_picture(source, max_pixels, 1)
    a, b = original.pixels, reading.read_picture(data, max_pixels, 1).pixels
    if a.shape != b.shape:
        raise CodecError(f"the picture's shape is {b.shape}, but the source's is {a.shape}")
    if original.alpha:
        if not np.array_equal(a[..., -1], b[..., -1], equal_nan=True):
            raise CodecError("the alpha channel differs from the source's")
        a, b = a[..., :-1], b[..., :-1]
    measured = math.inf if np.array_equal(a, b, equal_nan=True) else float(psnr(a, b, batch=False))
    if item.record:
        recorded = math.inf if item.record.get("psnr") is None else item.record["psnr"]
        given = re.search(r"data_range=([^,)]+)", item.record.get("settings", ""))
        measured = (
            float(psnr(a, b, float(given[1]), batch=False))
            if given and math.isfinite(measured)
            else measured
        )
        if measured < recorded - 0.05:
            raise CodecError(f"the PSNR is {measured:.2f} dB, but the manifest says {recorded:.2f}")
    return measured
