"""Makes the built-in entropy models from a folder of photographs.

    python -m bench.fit_models FOLDER [MODEL...]

The models are part of the file format: files written with other models do not decode.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from bench import fitting
from bench.fitting import Band, Example, Plane
from gpucodec import Jpeg, encode
from gpucodec.backends.cpu import CpuWorker
from gpucodec.backends.protocol import Transform
from gpucodec.codecs.jpeg.decoder import read_blocks
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.codecs.lossless.encoder import colour_weights
from gpucodec.codecs.lossless.format import Method
from gpucodec.codecs.wavelet import format as wf
from gpucodec.entropy import band_layout
from gpucodec.native import core

WORKER = CpuWorker(1)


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
    image: Plane, transform: Transform, predictor: int, predict: bool = True
) -> tuple[list[Band], list[Plane]]:
    """The bands of an image, and their values."""
    shape = (image.shape[0], image.shape[1], image.shape[2])
    described = list(map(Band._make, core.wavelet_bands(shape[2], transform.levels, predictor)))
    layout = fitting.lay_out(described, core.wavelet_band_sizes(*shape, transform.levels), True)
    bands = WORKER.analyse([image], [transform], [layout]).bands[0]
    bands.predict(predict)
    return described, fitting.read_planes(bands)


def wavelet_examples(images: Sequence[Plane]) -> Iterator[Example]:
    scaling = wf.Scaling.of(0.0, 255.0)
    for image in images:
        sums = WORKER.difference_products([image], [(scaling.centre, 4, 1)])[0]
        matrices = np.empty(sums.shape, np.float32)
        axes = core.colour_axes(sums, 3, matrices)
        parameters = wf.Parameters(image.shape, image.dtype, scaling, axes, (), 1)
        for step in (4, 7, 12, 20, 36):
            transform = parameters._replace(codes=(wf.code_of(step),)).forward(matrices)
            fine = analyse(
                image,
                transform._replace(steps=transform.steps / np.float32(64)),
                band_layout.MEDIAN,
            )[1]
            exact = [plane / np.float32(64) for plane in fine]
            yield Example(*analyse(image, transform, band_layout.MEDIAN), False, exact)


def lossless_examples(predictors: Sequence[int], images: Sequence[Plane]) -> Iterator[Example]:
    """Each image as it is, and with the depth and noise of a scientific sensor."""
    rng = np.random.default_rng(0)
    for number, image in enumerate(images):
        gain = 4 ** (1 + number % 4)
        deep = (image * float(gain) + rng.normal(0, gain / 3, image.shape)).clip(0, 65535)
        for version in (image, deep.astype(np.uint16)):
            predictor = predictors[number % len(predictors)]
            transform = Method(predictor, colour_weights(version), 0, int(version.max())).transform(
                3
            )
            yield Example(
                *analyse(version, transform, predictor or band_layout.MEDIAN), version is not image
            )


def jpeg_examples(images: Sequence[Plane]) -> Iterator[Example]:
    for number, image in enumerate(images):
        for quality in (60, 75, 85, 90, 95) if len(image) >= 96 else ():
            codec = Jpeg(quality, "4:4:4" if (number + quality // 5) % 3 == 0 else "4:2:0")
            frame, _, _, coefficients = read_blocks(JpegFile(encode(image, codec, "cpu")))
            described = list(map(Band._make, core.jpeg_bands(frame.sampling)))
            layout = fitting.lay_out(described, np.repeat(frame.grids(), 64, 0), False)
            core.blocks_to_bands(frame, coefficients, bands := core.Bands(layout))
            bands.predict(True)
            yield Example(described, fitting.read_planes(bands), False)


EXAMPLES: dict[str, Callable[[Sequence[Plane]], Iterator[Example]]] = {
    "wavelet": wavelet_examples,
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
        kinds = fitting.fit_kinds(EXAMPLES[name](images), thrifty=name == "wavelet")
        fitting.save(name, fitting.fit_tables(EXAMPLES[name](images), kinds), kinds)
        print(f"{name}: {len(kinds)} kinds of band")


if __name__ == "__main__":
    main()
