"""Turns a compressed data set back into ordinary files."""

import posixpath
import time
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from gpucodec import api, backends
from gpucodec.api import metadata, reading
from gpucodec.backends.threads import stream_map, thread_count
from gpucodec.codecs import container
from gpucodec.codecs.blob import open_blob
from gpucodec.codecs.jpeg.codec import Jpeg, LosslessJpeg
from gpucodec.codecs.registry import WHOLE_FILES
from gpucodec.dataset import names, policy, sources
from gpucodec.dataset.contents import Contents, Item, fetched_items
from gpucodec.dataset.manifest import KEPT
from gpucodec.dataset.outputs import single
from gpucodec.dataset.run import check_places
from gpucodec.dataset.summary import Progress, Summary, cause_of
from gpucodec.errors import CodecError
from gpucodec.formats import png, writing
from gpucodec.formats.picture import Picture
from gpucodec.formats.recognise import (
    LATER,
    SUFFIXES,
    format_named,
    format_of,
    has_image_suffix,
    suffix_of,
)
from gpucodec.storage import FULL, WAITING, Options, Store, open_store
from gpucodec.typing import PathLike
from gpucodec.validate import MAX_PIXELS

_AGAIN = Jpeg(95, "4:4:4")  # For a picture that goes back into a JPEG.


class _Restored(NamedTuple):
    data: bytes | None = None  # None for a copy, which may be of any size.
    kept: str = "copied"
    suffix: str = ""  # That the name must end in; none to keep the name.
    pixels: int = 0
    device: str = ""
    error: str = ""


class _Options(NamedTuple):
    suffix: str | None  # That the one file asked for must have.
    device: str
    threads: int
    max_pixels: int | None
    keep_names: bool


def decompress(
    src: PathLike | Store,
    dst: PathLike | Store,
    device: str = "auto",
    threads: int | None = None,
    *,
    keep_names: bool = False,
    overwrite: bool = False,
    storage_options: Options = None,
    max_pixels: int | None = MAX_PIXELS,
    progress: Progress | None = None,
) -> Summary:
    """Restore a compressed folder, its shards, or one file, into the folder `dst`.

    Repacked and stored files come back as the originals. A TIFF with tags, a TGA and a PFM keep
    their format. Other images become PNG, or TIFF or .npy where PNG cannot hold them. One file's
    failure does not stop the others. An unfinished run or a damaged manifest is a failure too,
    after all that can be found is restored.

    Parameters
    ----------
    src, dst : path or URL
        What `compress` wrote, and where its files go. For one file, `dst` may be the name of a
        .png, .tif or .npy file.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. The files do not depend on it.
    threads : int, optional
        The default is every core that the process may use.
    keep_names : bool
        Give each image its source's name, format and stored orientation, so that annotations still
        match. A JPEG or AVIF is then coded once more.
    overwrite : bool
        Replace different files that are in the way.
    storage_options : dict, optional
        For fsspec, where a place is a URL. They are never written down.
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
    source, target = open_store(src, storage_options), open_store(dst, storage_options)
    check_places(source, target)
    api.select(device, 0)
    count, is_file, there = (
        thread_count(threads),
        sources.status_of(source).kind == "file",
        target.status(""),
    )
    wanted = posixpath.splitext(target.describe(""))[1].lower()
    named = is_file and (wanted == ".npy" or has_image_suffix("a" + wanted))
    store, given = (
        target.parent() if named and not (there and there.kind == "folder") else (target, "")
    )
    options = _Options(
        wanted if given else None, device, count if is_file else 1, max_pixels, keep_names
    )
    summary = Summary()

    def restore(pair: tuple[Item, _Names]) -> tuple[Item, _Names, _Restored]:
        try:
            return *pair, _restore(pair[0], options)
        except (CodecError, MemoryError) as error:
            return *pair, _Restored(error=cause_of(error))

    with store.writing(alone=False) as scratch:
        contents = Contents(source, salvage=True, scratch=scratch, skip=store)
        for item, siblings, restored in stream_map(
            restore, _with_siblings(contents, source), count + WAITING * source.is_remote
        ):
            error = restored.error
            try:
                if not error:
                    name = given or siblings.free(item.name, restored.suffix)
                    size = _write(store, name, item, restored, overwrite)
                    summary._add(restored.kept, item.entry.size, size)
                    summary.pixels += restored.pixels
                    summary.devices.add(restored.device)
            except CodecError as cause:
                error = str(cause)
            if error:
                summary._fail(item.name, error)
            if progress:
                progress(item.name, error or None)
        store.flush()
    summary._fault(names.MANIFEST, contents.fault, progress)
    summary._end(started)
    return summary


class _Names:
    """The names that are spoken for in one folder."""

    def __init__(self, files: Iterable[str], folders: set[str]) -> None:
        self._taken, self._folders = set(files), folders

    def free(self, name: str, suffix: str) -> str:
        """The source's name with the new suffix: in place of its own, or else after it."""
        stem, own = posixpath.splitext(name)
        choices = [name + suffix]
        if not suffix or own.lower() in (suffix, ".tiff" * (suffix == ".tif") or suffix):
            if name not in self._folders:
                return name
            choices = [names.variant(name, name)]
        elif has_image_suffix(name) or own == ".npy":
            choices.insert(0, stem + suffix)
        while True:
            for choice in map(names.fitted, choices):
                if choice not in self._taken and choice not in self._folders:
                    self._taken.add(choice)
                    return choice
            name += "_"
            choices = [name + suffix]


def _with_siblings(contents: Contents, store: Store) -> Iterator[tuple[Item, _Names]]:
    folders = {""}
    for item in contents.items():
        name = item.name
        while (name := name.rpartition("/")[0]) not in folders:
            folders.add(name)
    for _, group in groupby(contents.items(), lambda item: item.name.rpartition("/")[0]):
        needed = ("output", "output_sha256", "why", "psnr", "format", "orientation")
        items = [
            i._replace(record={k: i.record[k] for k in needed if k in i.record})
            for i in group
            if i.record.get("why") != policy.LABEL
        ]
        siblings = _Names((item.name for item in items), folders)
        yield from ((item, siblings) for item in fetched_items(store, items))


def _restore(item: Item, options: _Options) -> _Restored:
    wanted, device, threads, max_pixels, keep_names = options
    names.checked(item.name)
    if not item.is_image or not (item.record or wanted or item.entry.name.endswith(".gpc")):
        return _Restored()
    data = item.read()
    blob = open_blob(data, max_pixels)
    pixels = blob.shape[0] * blob.shape[1]
    if isinstance(blob.file, container.File) and blob.file.codec in WHOLE_FILES:
        original = api.unpack(data, threads, max_pixels=max_pixels)
        suffixes = SUFFIXES.get(format_of(original) or "", (".bin",))
        if wanted in (None, *suffixes):
            suffix = "" if item.record or posixpath.splitext(item.name)[1] else suffixes[0]
            return _Restored(original, KEPT[blob.file.codec], suffix, pixels)
    picture = reading.read_picture(data, max_pixels, threads, device, entire=True)
    if not wanted and (own := _own_format(item, picture, keep_names)):
        data = _in_own_format(item, data, picture, own, threads)
        return _Restored(data, "encoded", "", pixels, backends.last_used())
    if wanted is None and item.name.endswith(".npy") and not png.holds(picture):
        wanted = ".npy"
    data, suffix = writing.write(picture, wanted)
    return _Restored(data, "encoded", suffix, pixels, backends.last_used())


def _own_format(item: Item, picture: Picture, keep_names: bool) -> str | None:
    """The source's format, if the file is to come back in that and under its own name."""
    named = format_named(item.name)
    own = item.record.get("format") or ("TIFF" if picture.tiff else named)
    if keep_names or (own in LATER and "why" in item.record):
        return own
    # A TIFF with tags may be called .svs or .gtiff, but not .png.
    return own if picture.tiff and item.record and named in (None, own) else None


def _in_own_format(item: Item, data: bytes, picture: Picture, kind: str, threads: int) -> bytes:
    turn = item.record.get("orientation", 1)
    if kind == format_of(data) and (turn == 1 or kind == "gpc"):
        return data
    picture = picture if picture.tiff else picture.as_stored(turn)
    if kind != "JPEG":
        return writing.write_as(picture, kind, suffix_of(item.name))
    exact = picture.samples.itemsize > 1 or item.record.get("psnr", 1) is None
    coding = metadata.Coding(LosslessJpeg() if exact else _AGAIN)
    return metadata.encode_pictures([picture], [coding], "cpu", threads)[0].data


def _write(store: Store, name: str, item: Item, restored: _Restored, overwrite: bool) -> int:
    """Returns the file's size. Only a full disk is an OSError."""
    staged = store.stage()

    def written() -> Iterator[bytes]:
        for piece in item.pieces() if restored.data is None else [restored.data]:
            staged.write(piece)
            yield piece

    try:
        own = sources.digest(written())
        staged.close()
        store.prepare(name)
        single.require_free(store, name, own, overwrite)
        store.publish(staged, name)
    except BaseException as error:
        staged.discard()
        if isinstance(error, OSError) and error.errno not in FULL:
            raise CodecError(
                f"{store.describe(name)} cannot be written: {error.strerror}"
            ) from error
        raise
    return staged.size
