"""The stages and codecs that are timed, and a picture to time them on."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gpucodec
from gpucodec import api, transforms
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Source
from gpucodec.entropy import band_layout
from gpucodec.native import core
from gpucodec.typing import Array

_STEP = 21  # That of Wavelet(50).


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
    rgb = transforms.from_colour(np.moveaxis(ycc, 0, 2))
    return np.asarray(np.rint(rgb).clip(0, 255), np.uint8)


def _on_worker(
    stage: Callable[[Worker, Sequence[Source]], list[Any]], threads: int, images: Array, device: str
) -> list[Any]:
    sources = [api.to_source(image) for image in api.split_batch(images)]
    return api.select(device, 0).run(
        stage, sources, [source.pixels.size for source in sources], threads
    )


def _wavelet_analysis(worker: Worker, sources: Sequence[Source]) -> list[Any]:
    images, jobs = worker.load([source.pixels for source in sources]), []
    for i, image in enumerate(images):
        transform = core.wavelet_analysis(image.shape, _STEP, True, [0] * core.GROUP**2)
        layout = band_layout.wavelet_layout(
            "wavelet", image.shape, core.LEVELS, band_layout.MEDIAN, 1 << 20, False
        )
        jobs.append(core.Job(i, 0, len(image), transform, layout))
    worker.analyse(images, jobs)
    return [b""] * len(sources)


def _jpeg_analysis(worker: Worker, sources: Sequence[Source]) -> list[Any]:
    gpucodec.Jpeg()._transform(worker, sources)
    return [b""] * len(sources)


def tasks(batch: Array, threads: int) -> Iterator[Task]:
    """Each task, for an (N, H, W, 3) batch."""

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
