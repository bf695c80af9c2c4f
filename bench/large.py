"""One very large image: time for each pixel, and peak memory."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import gpucodec
from bench import harness as h
from gpucodec.typing import Array


def peak_memory() -> int:
    """Of this process, in bytes."""
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return 1024 * int(found[1])


def _mosaic(data: Path, side: int) -> Array:
    tiles = [image for image in h.photographs(data / "kodak") if image.shape[0] == 512]
    out = np.empty((side, side, 3), np.uint8)
    for n, (top, left) in enumerate(
        (y, x) for y in range(0, side, 512) for x in range(0, side, 768)
    ):
        out[top : top + 512, left : left + 768] = tiles[n % len(tiles)][: side - top, : side - left]
    return out


def _memory(data: Path) -> float:
    image = _mosaic(data, 10_000)
    decoded = h.decode(h.encoder(gpucodec.Wavelet(psnr=40))(image))
    assert gpucodec.metrics.psnr(image, decoded) >= 40
    return peak_memory() / int(image.nbytes)


def main(data: Path) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        h.report(
            "Peak memory to encode and decode 100 MP",
            f"{pool.submit(_memory, data).result():.2f}x the raw size, source and result included",
        )
    images = [_mosaic(data, side) for side in (10_000, 3_162)]
    codec = gpucodec.Wavelet(50)
    for name, function, items in (
        ("Encode", h.encoder(codec), images),
        ("Decode", h.decode, list(map(h.encoder(codec), images))),
    ):
        large, small = h.race(*(h.over(function, [item]) for item in items))
        h.report(
            f"{name}: time a pixel at 100 MP",
            f"{large / small / 10:.2f}x that at 10 MP ({100 / large:.0f} MP/s)",
        )
    file = h.encoder(codec)(images[0])
    h.compare(
        "Encode 100 MP on two threads",
        "one thread",
        lambda: gpucodec.encode(images[0], codec, "cpu", 2),
        lambda: h.encoder(codec)(images[0]),
        100,
    )
    h.compare(
        "Decode 100 MP on two threads",
        "one thread",
        lambda: gpucodec.decode(file, "cpu", 2),
        lambda: h.decode(file),
        100,
    )
