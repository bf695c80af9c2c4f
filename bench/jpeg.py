"""JPEG against libjpeg-turbo, and its coefficients against jpeglib."""

import tempfile
from pathlib import Path

import jpeglib
import numpy as np

import gpucodec
from bench import harness as h


def main(data: Path) -> None:
    images = h.photographs(data / "kodak")
    work, encode = h.megapixels(images), h.encoder(gpucodec.Jpeg(90))
    files = list(map(h.turbo_encode, images))
    assert all(encode(image) == h.saved(image, "JPEG", quality=90) for image in images)
    assert all(np.array_equal(h.decode(file), h.turbo_decode(file)) for file in files)
    h.compare(
        "Encode", "libjpeg-turbo", h.over(encode, images), h.over(h.turbo_encode, images), work
    )
    h.compare(
        "Decode", "libjpeg-turbo", h.over(h.decode, files), h.over(h.turbo_decode, files), work
    )
    progressive = [h.saved(image, "JPEG", quality=90, progressive=True) for image in images]
    h.compare(
        "Decode progressive",
        "libjpeg-turbo",
        h.over(h.decode, progressive),
        h.over(h.turbo_decode, progressive),
        work,
    )

    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{i}.jpg") for i in range(len(files))]
        for path, file in zip(paths, files, strict=True):
            path.write_bytes(file)

        def ours(path: Path) -> gpucodec.Coefficients:
            return gpucodec.coefficients([path.read_bytes()], threads=1, dequantize=False)

        assert all(
            np.array_equal(ours(path).y[0].ravel(), jpeglib.read_dct(str(path)).Y.ravel())
            for path in paths
        )
        h.compare(
            "Read coefficients",
            "jpeglib",
            h.over(ours, paths),
            h.over(lambda path: jpeglib.read_dct(str(path)).Y, paths),
            work,
        )
