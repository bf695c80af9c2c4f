"""`gpucodec compress`."""

import contextlib
import re
from typing import Annotated, Any

from typer import Argument, Option

import gpucodec
from gpucodec.cli.options import (
    Device,
    Json,
    MaxPixels,
    Overwrite,
    Storage,
    Threads,
    storage_options,
)
from gpucodec.cli.runs import report_run
from gpucodec.errors import OptionError
from gpucodec.validate import MAX_PIXELS

_BOUNDS = {"max_error", "relative_error"}


def compress(
    src: Annotated[str, Argument(help="A folder, a tar, a zip, or one image.")],
    dst: Annotated[str, Argument(help="A folder; or for one image, a .gpc or .jpg file.")],
    codec: Annotated[
        str | None,
        Option(help="wavelet (the default), jpeg, lossless, bounded, or another method."),
    ] = None,
    psnr: Annotated[
        float | None, Option(help="The least PSNR in dB. The default for wavelet is 40.")
    ] = None,
    quality: Annotated[
        str | None, Option(help="1 to 100, or one for each channel: 90,70,70.")
    ] = None,
    bpp: Annotated[float | None, Option(help="The most bits for each pixel.")] = None,
    tune: Annotated[
        str | None, Option(help="psnr (the default), or visual for people and models.")
    ] = None,
    max_error: Annotated[
        float | None, Option(metavar="E", help="The most that any sample may change.")
    ] = None,
    ratio: Annotated[
        float | None, Option(help="The least compression ratio, for the classical methods.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="NAME=VALUE", help="Any other option of the codec, such as rank=16."
        ),
    ] = None,
    lossless_for: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Keep matching files exact.")
    ] = None,
    lossy_for: Annotated[
        list[str] | None,
        Option(metavar="GLOB", help="Allow loss in matching masks, .npy files and deep images."),
    ] = None,
    exclude: Annotated[
        list[str] | None, Option(metavar="GLOB", help="Leave out matching files and folders.")
    ] = None,
    nodata: Annotated[
        float | None, Option(metavar="VALUE", help="The value of a missing sample.")
    ] = None,
    strip: Annotated[
        bool, Option("--strip", help="Drop ICC profiles, EXIF, XMP and text.")
    ] = False,
    keep_damaged: Annotated[
        bool, Option("--keep-damaged", help="Copy an image that cannot be decoded, with a warning.")
    ] = False,
    shards: Annotated[bool, Option("--shards", help="Write WebDataset tar files.")] = False,
    shard_size: Annotated[
        str | None, Option(metavar="SIZE", help="Such as 500MB. The default is 256MB.")
    ] = None,
    shuffle: Annotated[
        int | None, Option(metavar="SEED", help="Mix the classes across the shards.")
    ] = None,
    labels: Annotated[
        bool, Option("--labels", help="Add a .cls member, from each image's folder.")
    ] = False,
    short_side: Annotated[
        int | None, Option(metavar="N", help="Shrink larger pictures to this, for good.")
    ] = None,
    open_archives: Annotated[
        bool, Option("--open-archives", help="Take each tar, zip and Parquet file as a folder.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    device: Device = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
    forget_missing: Annotated[
        bool, Option("--forget-missing", help="Forget files whose output and source are both gone.")
    ] = False,
    max_pixels: MaxPixels = MAX_PIXELS,
    storage: Storage = None,
    json: Json = False,
) -> None:
    """Compress a data set. Run it again to do only what is missing, changed or failed."""
    from gpucodec.dataset import policy, run, sources
    from gpucodec.storage import open_store

    options = {"psnr": psnr, "quality": quality and _value(quality), "bpp": bpp, "ratio": ratio}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals or options.get(name) is not None:
            raise OptionError(f"--set takes NAME=VALUE, once for each name, not {setting!r}")
        options[name] = _value(text)
    options["max_error"] = options.get("max_error") if max_error is None else max_error
    given = {name: value for name, value in options.items() if value is not None}
    if codec == "bounded" or (codec is None and given.keys() & _BOUNDS):
        if others := given.keys() - _BOUNDS:
            raise OptionError(f"a largest error cannot be given together with {min(others)}")
        chosen: gpucodec.Codec | None = gpucodec.Bounded(**given)  # type: ignore[arg-type]
    elif given or codec is not None:
        chosen = gpucodec.method("wavelet" if codec is None else codec, **given)
    else:
        chosen = None
    remote = storage_options(storage)
    size = _size(shard_size) if shard_size else run.SHARD_SIZE
    report_run(
        "compress",
        lambda progress: gpucodec.compress(
            src,
            dst,
            chosen,
            device,
            threads,
            tune=tune,
            shards=shards or bool(shard_size),
            shard_size=size,
            shuffle=shuffle,
            labels=labels,
            short_side=short_side,
            open_archives=open_archives,
            lossless_for=lossless_for or (),
            lossy_for=lossy_for or (),
            exclude=exclude or (),
            nodata=nodata,
            strip=strip,
            keep_damaged=keep_damaged,
            overwrite=overwrite,
            forget_missing=forget_missing,
            scheduler=scheduler,
            storage_options=remote,
            max_pixels=max_pixels,
            progress=progress,
        ),
        lambda: (
            None
            if open_archives
            else sum(
                not policy.is_excluded(entry.name, tuple(exclude or ()))
                for entry in sources.entries(open_store(src, remote), open_store(dst, remote))
            )
        ),
        json,
    )


def _value(text: str) -> Any:
    """A number, truth value, word, or several with commas between."""
    if "," in text:
        return tuple(map(_value, text.split(",")))
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _size(text: str) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", text.lower())
    if not found:
        raise OptionError(f"--shard-size takes a size such as 500MB, not {text!r}")
    return int(float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2] or " "))
