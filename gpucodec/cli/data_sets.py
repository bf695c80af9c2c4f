"""compress, decompress, verify and info."""

import contextlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

import gpucodec
from gpucodec.cli.printing import complain, print_json, print_table, progress_bar, size_text
from gpucodec.errors import CodecError, OptionError
from gpucodec.validate import MAX_PIXELS

if TYPE_CHECKING:
    from gpucodec.dataset.summary import Progress, Summary

Device = Annotated[str, Option(help="auto, cpu, cuda or cuda:N.")]
Threads = Annotated[int | None, Option(help="The default is every core.")]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
MaxPixels = Annotated[int, Option(min=1, help="Refuse larger images.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace other settings, and files that are in the way.")
]


def compress(
    src: Annotated[Path, Argument(help="A folder, a tar, a zip, or one image.")],
    dst: Annotated[Path, Argument(help="A folder; or for one image, a .gpc or .jpg file.")],
    codec: Annotated[
        str, Option(help="wavelet, jpeg, lossless, svd, or another named method.")
    ] = "wavelet",
    psnr: Annotated[
        float | None, Option(help="The least PSNR in dB. The default for wavelet is 40.")
    ] = None,
    quality: Annotated[
        str | None, Option(help="1 to 100, or one for each channel: 90,70,70.")
    ] = None,
    bpp: Annotated[float | None, Option(help="The most bits for each pixel.")] = None,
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
    strip: Annotated[bool, Option("--strip", help="Drop ICC profiles and EXIF.")] = False,
    shards: Annotated[bool, Option("--shards", help="Write WebDataset tar files.")] = False,
    shard_size: Annotated[
        str | None, Option(metavar="SIZE", help="Such as 500MB. The default is 256MB.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    device: Device = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
    max_pixels: MaxPixels = MAX_PIXELS,
    json: Json = False,
) -> None:
    """Compress a data set. Run it again to do only what is missing, changed or failed."""
    from gpucodec.dataset import compressing, sources

    options = {"psnr": psnr, "quality": quality and _value(quality), "bpp": bpp, "ratio": ratio}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        if not equals or options.get(name) is not None:
            raise OptionError(f"--set takes NAME=VALUE, once for each name, not {setting!r}")
        options[name] = _value(text)
    chosen = gpucodec.method(
        codec, **{name: value for name, value in options.items() if value is not None}
    )
    size = _size(shard_size) if shard_size else compressing.SHARD_SIZE
    _run(
        "compress",
        lambda progress: gpucodec.compress(
            src,
            dst,
            chosen,
            device,
            threads,
            shards=shards or bool(shard_size),
            shard_size=size,
            lossless_for=lossless_for or (),
            strip=strip,
            overwrite=overwrite,
            scheduler=scheduler,
            max_pixels=max_pixels,
            progress=progress,
        ),
        lambda: sum(1 for _ in sources.entries(src, dst if dst.exists() else None)),
        json,
    )


def decompress(
    src: Annotated[Path, Argument(help="A compressed folder, a shard, or one file.")],
    dst: Annotated[Path, Argument(help="A folder; or for one file, a .png, .tif or .npy file.")],
    device: Device = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
    max_pixels: MaxPixels = MAX_PIXELS,
    json: Json = False,
) -> None:
    """Restore a data set: as the original files where they were kept, and otherwise as PNG."""
    _run(
        "decompress",
        lambda progress: gpucodec.decompress(
            src, dst, device, threads, overwrite=overwrite, max_pixels=max_pixels, progress=progress
        ),
        lambda: _count(src),
        json,
    )


def verify(
    path: Annotated[Path, Argument(help="A compressed folder, a shard, or one file.")],
    against: Annotated[
        Path | None, Option(metavar="SRC", help="Measure the quality again, against these sources.")
    ] = None,
    threads: Threads = None,
    max_pixels: MaxPixels = MAX_PIXELS,
    json: Json = False,
) -> None:
    """Check every checksum, and name what is damaged or missing."""
    _run(
        "verify",
        lambda progress: gpucodec.verify(
            path, against, threads, max_pixels=max_pixels, progress=progress
        ),
        lambda: _count(path),
        json,
    )


def info(
    path: Annotated[Path, Argument(help="A .gpc file, a JPEG, a shard, or a folder.")],
    json: Json = False,
) -> None:
    """Show each image's codec, shape, type and size."""
    from gpucodec.dataset import contents

    found: list[dict[str, Any]] = []
    failed = False
    for item in contents.items(path):
        if item.is_image and (item.record or path.is_file() or item.entry.name.endswith(".gpc")):
            try:
                about = gpucodec.info(item.entry.read())
            except CodecError as error:
                complain(f"{item.name}: {error}")
                failed = True
                continue
            bpp = round(8 * item.entry.size / (about.shape[0] * about.shape[1]), 3)
            found.append(
                {
                    "name": item.name,
                    "codec": about.codec,
                    "shape": about.shape,
                    "dtype": str(about.dtype),
                    "bytes": item.entry.size,
                    "bpp": bpp,
                }
            )
    if json:
        print_json(found[0] if len(found) == 1 and path.is_file() else found)
    elif found:
        print_table(
            [
                list(found[0]),
                *(
                    [
                        " x ".join(map(str, v)) if isinstance(v, tuple) else str(v)
                        for v in row.values()
                    ]
                    for row in found
                ),
            ],
            4,
        )
    raise typer.Exit(failed)


def _count(path: Path) -> int:
    from gpucodec.dataset import contents

    return sum(1 for _ in contents.items(path))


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


def _run(
    label: str, job: Callable[["Progress"], "Summary"], count: Callable[[], int], json: bool
) -> None:
    from gpucodec.dataset.layouts import FULL

    advice = (
        ""
        if label == "verify"
        else "; what is finished is kept, so run the same command again to go on"
    )
    try:
        with progress_bar(label, count) as progress:
            summary = job(progress)
    except KeyboardInterrupt:
        complain(f"interrupted{advice}")
        raise typer.Exit(130) from None
    except OSError as error:
        if error.errno not in FULL:
            raise
        complain(f"the disk is full ({error.strerror}){advice}")
        raise typer.Exit(1) from None
    if json:
        print_json(summary.as_dict())
    else:
        print_table(_summary_rows(label, summary.as_dict()), 2)
    raise typer.Exit(bool(summary.failures))


def _summary_rows(label: str, s: dict[str, Any]) -> list[tuple[str, str]]:
    kinds = [
        f"{s[kind]:,} {kind}"
        for kind in ("encoded", "repacked", "stored", "copied", "failed")
        if s[kind]
    ]
    notes = ", ".join(kinds) + f"; {s['skipped']:,} done already" * bool(s["skipped"])
    rows = [("Files", f"{s['files']:,}" + f" ({notes})" * bool(notes))]
    if label != "verify":
        rows += ("Bytes in", size_text(s["bytes_in"])), ("Bytes out", size_text(s["bytes_out"]))
    if label == "compress" and s["ratio"]:
        rows.append(("Ratio", f"{s['ratio']:.2f}:1"))
    if s["mean_psnr"] is not None:
        rows.append(("PSNR", f"lowest {s['lowest_psnr']:.2f} dB, mean {s['mean_psnr']:.2f} dB"))
    if label != "verify":
        rows += (
            ("Speed", f"{s['megapixels_per_second']:.1f} MP/s, {s['seconds']:.2f} s"),
            ("Device", s["device"]),
        )
    return rows
