"""Turns a compressed data set back into ordinary files."""

import posixpath
import tempfile
import time
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from gpucodec import api, backends
from gpucodec.api import reading
from gpucodec.backends.threads import stream_map, thread_count
from gpucodec.codecs import container
from gpucodec.codecs.blob import open_blob
from gpucodec.dataset import contents, names, outputs
from gpucodec.dataset.contents import Item
from gpucodec.dataset.run import check_paths
from gpucodec.dataset.summary import Progress, Summary
from gpucodec.dataset.transcode import write_temporary
from gpucodec.errors import CodecError
from gpucodec.formats import files, png
from gpucodec.formats.recognise import SUFFIXES, format_of, has_image_suffix
from gpucodec.typing import PathLike
from gpucodec.validate import MAX_PIXELS


class _Restored(NamedTuple):
    item: Item
    file: str = ""
    size: int = 0
    kept: str = ""
    suffix: str = ""  # That the name must end in; none to keep the name.
    pixels: int = 0
    device: str = ""
    error: str = ""


def decompress(
    src: PathLike,
    dst: PathLike,
    device: str = "auto",
    threads: int | None = None,
    *,
    overwrite: bool = False,
    max_pixels: int | None = MAX_PIXELS,
    progress: Progress | None = None,
) -> Summary:
    """Restore a compressed folder, its shards, or one file, into the folder `dst`.

    Repacked and stored files come back as the originals. Other images become PNG, or TIFF or .npy
    where PNG cannot hold them. For one file, `dst` may be the name of such a file. A different file
    that is in the way is a failure, unless `overwrite`.

    Parameters
    ----------
    src, dst : path
        What `compress` wrote, and where its files go.
    device : {"auto", "cpu", "cuda", "cuda
        N"}: "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    overwrite : bool
        Replace different files that are in the way.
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
    source, target = Path(src).absolute(), Path(dst).absolute()
    check_paths(source, target)
    api.select(device, 0)
    count = thread_count(threads)
    wanted = target.suffix.lower()
    single = (
        source.is_file()
        and not target.is_dir()
        and (wanted == ".npy" or has_image_suffix(target.name))
    )
    folder = target.parent if single else target
    folder.mkdir(parents=True, exist_ok=True)
    summary = Summary()
    with tempfile.TemporaryDirectory(prefix=names.STATE, dir=folder) as scratch:

        def restore(pair: tuple[Item, set[str]]) -> tuple[_Restored, set[str]]:
            try:
                return _restore(
                    pair[0],
                    scratch,
                    wanted if single else None,
                    device,
                    count if source.is_file() else 1,
                    max_pixels,
                ), pair[1]
            except (CodecError, MemoryError) as error:
                return _Restored(
                    pair[0], error=str(error) or "there is not enough memory for it"
                ), pair[1]

        for restored, taken in stream_map(
            restore, _with_siblings(contents.items(source, folder)), count
        ):
            error = restored.error or _place(
                restored,
                target if single else folder / _free_name(restored, taken),
                folder,
                overwrite,
            )
            if error:
                summary._fail(restored.item.name, error)
            else:
                summary._add(restored.kept, restored.item.entry.size, restored.size)
                summary.pixels += restored.pixels
                summary.devices.add(restored.device)
            if progress:
                progress(restored.item.name, error or None)
    summary.seconds = time.perf_counter() - started
    return summary


def _with_siblings(items: Iterable[Item]) -> Iterator[tuple[Item, set[str]]]:
    """Each item, and the names that are spoken for in its folder."""
    for _, group in groupby(items, lambda item: posixpath.dirname(item.name)):
        siblings = [
            item._replace(
                record={k: item.record[k] for k in ("output", "output_sha256") if k in item.record}
            )
            for item in group
        ]
        taken = {item.name for item in siblings}
        yield from ((item, taken) for item in siblings)


def _restore(
    item: Item, scratch: str, wanted: str | None, device: str, threads: int, max_pixels: int | None
) -> _Restored:
    names.checked(item.name)
    if not item.is_image or not (item.record or wanted or item.entry.name.endswith(".gpc")):
        return _Restored(item, *write_temporary(scratch, item.pieces())[:2], "copied")
    data = item.read()
    blob = open_blob(data, max_pixels)
    pixels = blob.shape[0] * blob.shape[1]
    if isinstance(blob.file, container.File) and blob.file.codec in ("repack", "stored"):
        original = api.unpack(data, threads, max_pixels=max_pixels)
        suffixes = SUFFIXES.get(format_of(original) or "", (".bin",))
        if wanted in (None, *suffixes):
            suffix = "" if item.record or posixpath.splitext(item.name)[1] else suffixes[0]
            return _Restored(
                item,
                *write_temporary(scratch, [original])[:2],
                "repacked" if blob.file.codec == "repack" else "stored",
                suffix,
                pixels,
            )
    picture = reading.read_picture(data, max_pixels, threads, device)
    if wanted is None and item.name.endswith(".npy") and not png.holds(picture):
        wanted = ".npy"
    data, suffix = files.write(picture, wanted)
    return _Restored(
        item, *write_temporary(scratch, [data])[:2], "encoded", suffix, pixels, backends.last_used()
    )


def _free_name(restored: _Restored, taken: set[str]) -> str:
    """The source's name with the new suffix: in place of its own, or if that is taken, after it."""
    name, suffix = restored.item.name, restored.suffix
    stem, own = posixpath.splitext(name)
    if not suffix or own.lower() in (suffix, ".tiff" * (suffix == ".tif") or suffix):
        return name
    choice = stem + suffix if has_image_suffix(name) or own == ".npy" else name + suffix
    while choice in taken:
        choice, name = name + suffix, name + "_"
    taken.add(choice)
    return choice


def _place(restored: _Restored, target: Path, folder: Path, overwrite: bool) -> str:
    """Returns why not, if the file cannot have that name."""
    try:
        if not target.parent.resolve().is_relative_to(folder.resolve()):
            raise CodecError("a link in the destination leads out of it")
        target.parent.mkdir(parents=True, exist_ok=True)
        outputs.place(restored.file, target, overwrite)
    except CodecError as error:
        return str(error)
    except OSError as error:
        if error.errno in outputs.FULL:
            raise
        return f"{target} cannot be written: {error.strerror}"
    return ""
