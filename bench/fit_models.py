"""Makes the built-in entropy models from a folder of photographs.

    python -m bench.fit_models FOLDER [MODEL...]

The models are part of the file format: files written with other models do not decode.
"""

import argparse
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from bench import fitting
from bench.fitting import Band, Example, Plane
from gpucodec import Jpeg, encode
from gpucodec.backends.protocol import REVERSIBLE, Transform
from gpucodec.codecs.jpeg.decoder import read_blocks
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.entropy import band_layout
from gpucodec.native import core


def load_photographs(folder: Path) -> list[Plane]:
    """Each photograph whole, smaller, and as thumbnails; every second one on its side."""
    images = []
    for number, path in enumerate(sorted(folder.glob("*.png"))):
        photo = Image.open(path).convert("RGB")
        if number % 2:
            photo = photo.transpose(Image.Transpose.TRANSPOSE)
        sides = (192, 96, 64, 32)
        images += [photo, *(photo.resize((n, n), Image.Resampling.LANCZOS) for n in sides)]
    return [np.asarray(image) for image in images]


def analyse(
    image: Plane, transform: Transform, predictor: int, levels: int = core.LEVELS
) -> tuple[list[Band], list[Plane]]:
    """The bands of an image, and their values."""
    shape = (image.shape[0], image.shape[1], image.shape[2])
    described = list(map(Band._make, core.wavelet_bands(shape[2], levels, predictor)))
    layout = fitting.lay_out(described, core.wavelet_band_sizes(*shape, levels), True)
    (stages := core.Stages([image], None)).analyse(
        core.BandTable([core.Job(0, 0, shape[0], transform, layout)])
    )
    (bands := core.Bands(layout)).decode(stages.encode([0])[0][0], 1)
    bands.predict(True)
    return described, fitting.read_planes(bands)


def wavelet_examples(images: Sequence[Plane]) -> Iterator[Example]:
    for image in images:
        (sums,) = core.Stages([image], None).difference_products([(0, 127.5, 4, 1)])
        for step in (4, 7, 12, 20, 36):
            transform = core.wavelet_analysis(image.shape, step, False, sums)
            finer = core.wavelet_analysis(image.shape, step / 64, False, sums)
            fine = analyse(image, finer, band_layout.MEDIAN)[1]
            exact = [plane / np.float32(64) for plane in fine]
            yield Example(*analyse(image, transform, band_layout.MEDIAN), False, exact)


def visual_examples(images: Sequence[Plane]) -> Iterator[Example]:
    for image in images:
        for step in (6, 10, 16, 26, 42):
            transform, finer = core.visual_analysis(image, step, 64)
            exact = [p / np.float32(64) for p in analyse(image, finer, band_layout.MEDIAN)[1]]
            yield Example(*analyse(image, transform, band_layout.MEDIAN), False, exact)


def reversible(image: Plane, levels: int) -> Transform:
    """The lossless transform of an RGB image."""
    gap = max(1, math.isqrt(image.shape[0] * image.shape[1] // 4096))
    (details,) = core.Stages([image], None).colour_details([(0, gap)])
    matrix = np.array([1, *core.colour_weights(details), *[0] * 13], np.float32)
    high, steps = int(image.max()), np.ones(3 * (3 * levels + 1), np.float32)
    return Transform(
        levels, REVERSIBLE, (high + 1) // 2, 0, high, matrix, steps, np.zeros(6, np.float32)
    )


def lossless_examples(predictors: Sequence[int], images: Sequence[Plane]) -> Iterator[Example]:
    """Each image as it is, and with the depth and noise of a scientific sensor."""
    rng = np.random.default_rng(0)
    for number, image in enumerate(images):
        gain = 4 ** (1 + number % 4)
        deep = (image * float(gain) + rng.normal(0, gain / 3, image.shape)).clip(0, 65535)
        for version in (image, deep.astype(np.uint16)):
            predictor = predictors[number % len(predictors)]
            levels = 0 if predictor else core.LEVELS
            transform = reversible(version, levels)
            bands = analyse(version, transform, predictor or band_layout.MEDIAN, levels)
            yield Example(*bands, version is not image)


def jpeg_examples(images: Sequence[Plane]) -> Iterator[Example]:
    for number, image in enumerate(images):
        for quality in (60, 75, 85, 90, 95) if len(image) >= 96 else ():
            codec = Jpeg(quality, "4:4:4" if (number + quality // 5) % 3 == 0 else "4:2:0")
            frame, _, _, coefficients = read_blocks(JpegFile(encode(image, codec, "cpu")))
            described = list(map(Band._make, core.jpeg_bands(frame.sampling)))
            bands = core.blocks_to_bands(
                frame, coefficients, band_layout.load_model("jpeg"), 1 << 16
            )
            bands.predict(True)
            yield Example(described, fitting.read_planes(bands), False)


EXAMPLES: dict[str, Callable[[Sequence[Plane]], Iterator[Example]]] = {
    "wavelet": wavelet_examples,
    "visual": visual_examples,
    "jpeg": jpeg_examples,
    "reversible": partial(lossless_examples, [0]),
    "predicted": partial(lossless_examples, [band_layout.MEDIAN, band_layout.PLANE]),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*", default=list(EXAMPLES), help=", ".join(EXAMPLES))
    arguments = parser.parse_args()
    images = load_photographs(arguments.folder)
    if not images:
        parser.error(f"{arguments.folder} holds no PNG files")
    for name in arguments.models:
        kinds = fitting.fit_kinds(EXAMPLES[name](images), thrifty=name in ("wavelet", "visual"))
        fitting.save(name, fitting.fit_tables(EXAMPLES[name](images), kinds), kinds)
        print(f"{name}: {len(kinds)} kinds of band")


if __name__ == "__main__":
    main()
