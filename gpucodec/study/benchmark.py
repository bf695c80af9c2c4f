"""Times each stage and each codec on this machine, the CPU against the GPU."""

import importlib.util
import json
import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import gpucodec
from gpucodec import api, transforms, validate
from gpucodec.backends import timing
from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import Array, Worker
from gpucodec.backends.threads import thread_count
from gpucodec.codecs.base import Source
from gpucodec.codecs.wavelet import encoder as wavelet
from gpucodec.dataset.summary import Progress
from gpucodec.errors import DeviceError, OptionError
from gpucodec.study import machine


class Task(NamedTuple):
    """run(inputs, device) is timed. It takes pixels, on either device, unless it has `files`."""

    name: str
    run: Callable[[Any, str], Any]
    files: list[bytes] | None = None
    tolerance: float = 0  # Between the devices' results.


def synthetic_photograph(side: int) -> Array:
    """Noise whose spectrum falls as a photograph's does, mostly in brightness."""
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)) + 1 / 64
    noise = np.random.default_rng(0).standard_normal((3, side, side))
    planes = np.fft.irfft2(
        np.fft.rfft2(noise) / frequency ** np.array([1.4, 2, 2])[:, None, None], (side, side)
    )
    ycc = (
        planes / (planes.std((1, 2), keepdims=True) + 1e-9) * np.array([45, 12, 12])[:, None, None]
        + 128
    )
    return np.rint(transforms.from_colour(np.moveaxis(ycc, 0, 2))).clip(0, 255).astype(np.uint8)


def _on_worker(
    stage: Callable[[Worker, Sequence[Source]], list[Any]], threads: int, images: Array, device: str
) -> list[Any]:
    sources = [api.to_source(image) for image in api.split_batch(images)]
    return api.select(device, 0).run(
        stage, sources, [source.pixels.size for source in sources], threads
    )


def _wavelet_analysis(worker: Worker, sources: Sequence[Source]) -> list[Any]:
    wavelet.analyse(worker, wavelet.start_jobs(gpucodec.Wavelet(50), worker, sources))
    return [b""] * len(sources)


def _jpeg_analysis(worker: Worker, sources: Sequence[Source]) -> list[Any]:
    gpucodec.Jpeg()._transform(worker, sources)
    return [b""] * len(sources)


def _tasks(batch: Array, threads: int) -> Iterator[Task]:
    def on_planes(function: Callable[[Array], Array]) -> Callable[[Array, str], Array]:
        return lambda images, device: function(images.transpose(0, 3, 1, 2))

    yield Task("8x8 DCT", on_planes(transforms.dct), tolerance=0.05)
    yield Task("9/7 wavelet", on_planes(transforms.dwt), tolerance=0.05)
    yield Task(
        "rank-32 SVD", on_planes(lambda x: transforms.isvd(*transforms.svd(x, 32))), tolerance=1
    )
    yield Task(
        "Wavelet: colour, lifting, quantising", partial(_on_worker, _wavelet_analysis, threads)
    )
    yield Task("Jpeg: colour, DCT, quantising", partial(_on_worker, _jpeg_analysis, threads))
    codecs = {
        "Wavelet": gpucodec.Wavelet(50),
        "Wavelet(psnr=40)": gpucodec.Wavelet(),
        "Jpeg": gpucodec.Jpeg(),
        "Lossless": gpucodec.Lossless(),
        "Svd": gpucodec.Svd(),
    }
    for name, codec in codecs.items():
        tolerance = 2 * (name == "Svd")
        yield Task(
            f"{name} encode",
            partial(
                lambda c, images, device: gpucodec.encode_batch(images, c, device, threads), codec
            ),
            None,
            tolerance,
        )
        if "psnr" not in name:
            files = gpucodec.encode_batch(batch[:1], codec, "cpu") * len(batch)
            yield Task(
                f"{name} decode",
                lambda blobs, device: gpucodec.decode_batch(blobs, device, threads),
                files,
                tolerance,
            )


def _fetched(result: Any) -> list[Any]:
    return [to_host(item) for item in result] if isinstance(result, list) else [to_host(result)]


def _agree(first: Any, second: Any, tolerance: float) -> bool:
    if isinstance(first, bytes) and not tolerance:
        return bool(first == second)
    a, b = (gpucodec.decode(x, "cpu") if isinstance(x, bytes) else x for x in (first, second))
    return bool(gpucodec.metrics.rmse(a, b, batch=False) <= tolerance)


def _time(task: Task, batch: Array, gpu: str | None, repeats: int) -> dict[str, Any]:
    megapixels = batch.size / 3e6

    def speed(device: str, work: Callable[[], Any]) -> tuple[float, list[Any]]:
        result = _fetched(work())  # Also the warm-up.
        return megapixels / min(timing.seconds(device, work) for _ in range(repeats)), result

    row = {
        "task": task.name,
        "side": batch.shape[1],
        "batch": len(batch),
        "megapixels": megapixels,
        "gpu": None,
        "gpu_resident": None,
        "agree": None,
    }
    row["cpu"], expected = speed("cpu", lambda: task.run(task.files or batch, "cpu"))
    if gpu:
        with timing.using(gpu) as upload:
            resident = task.files or upload(batch)
            row["gpu"], moved = speed(
                gpu, lambda: _fetched(task.run(task.files or upload(batch), gpu))
            )
            row["gpu_resident"], stayed = speed(gpu, lambda: task.run(resident, gpu))
        row["agree"] = all(
            _agree(a, b, task.tolerance)
            for results in (moved, stayed)
            for a, b in zip(expected, results, strict=True)
        )
    return row


def _break_even(rows: Sequence[dict[str, Any]]) -> float | None:
    """The least work in one call from which the GPU, transfers included, always wins."""
    lost = max((row["megapixels"] for row in rows if row["gpu"] <= row["cpu"]), default=0)
    return min((row["megapixels"] for row in rows if row["megapixels"] > lost), default=None)


def bench(
    out: str | os.PathLike[str] | None = None,
    *,
    sides: Sequence[int] = (256, 1024),
    batches: Sequence[int] = (1, 8),
    repeats: int = 3,
    image: Any = None,
    device: str = "cuda",
    threads: int | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Measure megapixels a second, best of `repeats`, and check that the devices' outputs agree.

    Returns what it writes to bench.json in `out`, beside bench.png. Without a usable GPU, its
    columns are None and "no_gpu" says why. `image`, uint8 RGB, is tiled to each size; the default
    is synthetic.
    """
    count, repeats = thread_count(threads), validate.integer("repeats", repeats, 1)
    shapes = [
        (validate.integer("a batch", n, 1), validate.integer("a side", side, 1))
        for side in sides
        for n in batches
    ]
    if image is not None and (image.dtype, image.shape[2:]) != (np.uint8, (3,)):
        raise OptionError("the benchmark's image must be uint8 RGB")
    try:
        gpu, why = (
            (None, "the CPU alone was asked for")
            if device == "cpu"
            else (api.select("cuda" if device == "auto" else device, 0).name, None)
        )
    except DeviceError as error:
        gpu, why = None, str(error)
    rows = []
    for n, side in shapes:
        one = (
            synthetic_photograph(side)
            if image is None
            else np.pad(image, [(0, side), (0, side), (0, 0)], "symmetric")[:side, :side]
        )
        batch = np.repeat(one[None], n, 0)
        for task in _tasks(batch, count):
            rows.append(_time(task, batch, gpu, repeats))
            if progress:
                progress(
                    task.name,
                    "the GPU's output differs from the CPU's"
                    if rows[-1]["agree"] is False
                    else None,
                )
    order = [row["task"] for row in rows]
    rows.sort(key=lambda row: order.index(row["task"]))
    pays = (
        {row["task"]: _break_even([r for r in rows if r["task"] == row["task"]]) for row in rows}
        if gpu
        else {}
    )
    result = {
        "machine": machine.describe() | {"threads": count, "gpu": gpu and machine.gpu_name(gpu)},
        "no_gpu": why,
        "unit": "megapixels a second",
        "rows": rows,
        "gpu_pays_from_megapixels": pays,
        "files": [],
    }
    if out is not None:
        _write(Path(out), result)
    return result


def _write(folder: Path, result: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result["files"].append(str(folder / "bench.json"))
    if importlib.util.find_spec("matplotlib"):
        from gpucodec.study import charts, plotting

        with plotting.style():
            charts.speeds(result["rows"]).savefig(folder / "bench.png", dpi=110)
        result["files"].append(str(folder / "bench.png"))
    (folder / "bench.json").write_text(json.dumps(result, indent=1), encoding="utf-8")
