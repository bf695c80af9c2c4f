"""Lossless coding against PNG, JPEG-LS and JPEG 2000; repacking against JPEG XL."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np

import gpucodec
from bench import harness as h


def main(data: Path) -> None:
    images = h.photographs(data / "kodak")
    work, encode, png = (
        h.megapixels(images),
        h.encoder(gpucodec.Lossless()),
        partial(h.saved, name="PNG"),
    )
    files, pngs = list(map(encode, images)), list(map(png, images))
    assert all(map(np.array_equal, images, map(h.decode, files)))
    h.report(
        "Kodak",
        "{:.2f} bits a pixel; PNG takes {:.2f}".format(
            *(8e-6 * sum(map(len, own)) / work for own in (files, pngs))
        ),
    )
    h.compare("Encode", "PNG", h.over(encode, images), h.over(png, images), work)
    h.compare("Decode", "PNG", h.over(h.decode, files), h.over(h.opened, pngs), work)

    for path in [*sorted((data / "sci").iterdir()), *sorted((data / "screen").iterdir())]:
        image = gpucodec.imread(path)
        file = encode(image)
        assert np.array_equal(h.decode(file), image)
        unsigned = (
            (image.astype(np.int32) - image.min()).astype(np.uint16)
            if image.dtype == np.int16
            else image
        )
        peers = (
            imagecodecs.png_encode(unsigned, 9),
            imagecodecs.jpegls_encode(unsigned),
            imagecodecs.jpeg2k_encode(unsigned, reversible=True),
        )
        h.report(
            path.name,
            f"{len(file) / min(map(len, peers)) - 1:+.1%} against the best of PNG, JPEG-LS and "
            "JPEG 2000",
        )

    _repacking(
        "Kodak as JPEG, quality 75 to 96",
        [
            h.saved(image, "JPEG", quality=75 + 7 * (i % 4), optimize=i % 3 == 0)
            for i, image in enumerate(images)
        ],
    )
    _repacking(
        "jpeg/photos", [path.read_bytes() for path in sorted((data / "jpeg" / "photos").iterdir())]
    )


def _repacking(name: str, jpegs: list[bytes]) -> None:
    pairs = {}
    for jpeg in jpegs:
        with suppress(imagecodecs.JpegxlError):  # It refuses CMYK and some sampling factors.
            pairs[jpeg] = bytes(imagecodecs.jpegxl_encode_jpeg(jpeg))
    ours, theirs = list(map(gpucodec.repack, pairs)), list(pairs.values())
    assert list(map(gpucodec.unpack, ours)) == list(pairs)
    own, other = (sum(map(len, files)) / sum(map(len, pairs)) for files in (ours, theirs))
    h.report(f"Repack {name}", f"saves {1 - own:.1%}; JPEG XL saves {1 - other:.1%}")
    h.compare(
        "  decode to pixels",
        "JPEG XL",
        h.over(h.decode, ours),
        h.over(partial(imagecodecs.jpegxl_decode, numthreads=1), theirs),
        h.megapixels(map(h.decode, ours)),
    )
