"""What the benchmarks share: loading, timing side by side, and the peers."""

import io
import itertools
import math
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import simplejpeg
from PIL import Image, ImageOps

import gpucodec
from gpucodec.typing import Array


def photographs(folder: Path) -> list[Array]:
    """Every PNG in a folder, as RGB."""
    if not (paths := sorted(folder.glob("*.png"))):
        raise SystemExit(f"{folder} holds no PNG files")
    return [np.array(Image.open(path).convert("RGB")) for path in paths]


def thumbnails(images: Sequence[Array], count: int = 1000) -> list[Array]:
    """32 x 32 tiles of the photographs at a quarter of their size, from all of them alike."""
    small = [np.asarray(Image.fromarray(image).reduce(4)) for image in images]
    rng = np.random.default_rng(0)
    tiles = []
    for image in itertools.islice(itertools.cycle(small), count):
        y, x = (rng.integers(side - 31) for side in image.shape[:2])
        tiles.append(np.ascontiguousarray(image[y : y + 32, x : x + 32]))
    return tiles


def web_jpegs(images: Sequence[Array]) -> list[bytes]:
    """Each photograph at about 500 x 375, in four JPEGs from quality 75 to 96."""
    files = []
    for number, image in enumerate(images):
        size = (500, 375) if image.shape[1] > image.shape[0] else (375, 500)
        small = np.asarray(ImageOps.fit(Image.fromarray(image), size, Image.Resampling.LANCZOS))
        for turn, quality in enumerate((75, 85, 90, 96)):
            files.append(saved(small, "JPEG", quality=quality, subsampling=(number + turn) % 2 * 2))
    return files


def megapixels(images: Iterable[Array]) -> float:
    return sum(math.prod(image.shape[:2]) for image in images) / 1e6


def report(what: str, result: str) -> None:
    print(f"{what:<58}{result}", flush=True)


def over(function: Callable[[Any], Any], items: Sequence[Any]) -> Callable[[], None]:
    """A call that applies `function` to each item, and keeps no result."""

    def call() -> None:
        for item in items:
            function(item)

    return call


def race(*contenders: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each contender's best time, after a warm-up.

    They take turns, so that noise hits all alike.
    """
    best = [math.inf] * len(contenders)
    for number in range(rounds + 1):
        for i, call in enumerate(contenders):
            started = time.perf_counter()
            call()
            best[i] = min(best[i], time.perf_counter() - started) if number else math.inf
    return best


def compare(
    what: str, peer: str, ours: Callable[[], Any], theirs: Callable[[], Any], work: float
) -> None:
    """Report our speed as a ratio to a peer's, on `work` megapixels."""
    own, other = race(ours, theirs)
    report(what, f"{other / own:.2f}x {peer} ({work / own:.1f} against {work / other:.1f} MP/s)")


def saved(image: Array, name: str, **options: Any) -> bytes:
    """The file that Pillow writes."""
    Image.fromarray(image).save(buffer := io.BytesIO(), name, **options)
    return buffer.getvalue()


def opened(data: bytes) -> Array:
    """The pixels that Pillow reads."""
    return np.asarray(Image.open(io.BytesIO(data)))


def turbo_encode(image: Array) -> bytes:
    return bytes(simplejpeg.encode_jpeg(image, 90, colorsubsampling="420", fastdct=False))


def turbo_decode(data: bytes) -> Array:
    return cast(Array, simplejpeg.decode_jpeg(data, fastdct=False, fastupsample=False))


def encoder(codec: gpucodec.Codec) -> Callable[[Array], bytes]:
    return lambda image: gpucodec.encode(image, codec, "cpu", 1)


def decode(data: bytes) -> Array:
    return gpucodec.decode(data, "cpu", 1)


def mean_psnr(images: Sequence[Array], decoded: Iterable[Array]) -> float:
    return float(np.mean(gpucodec.metrics.psnr(list(images), list(decoded))))


def matching_wavelet(images: Sequence[Array]) -> gpucodec.Wavelet:
    """The fixed quality that just reaches libjpeg-turbo's mean PSNR."""
    target = mean_psnr(images, map(turbo_decode, map(turbo_encode, images)))
    low, high = 1.0, 100.0
    while high - low > 0.1:
        middle = (low + high) / 2
        reached = mean_psnr(
            images,
            gpucodec.decode_batch(
                gpucodec.encode_batch(images, gpucodec.Wavelet(middle), "cpu"), "cpu"
            ),
        )
        low, high = (low, middle) if reached >= target else (middle, high)
    return gpucodec.Wavelet(round(high, 2))
