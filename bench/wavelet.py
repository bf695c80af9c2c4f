"""The wavelet codec's speed against libjpeg-turbo, and its thumbnails."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

import gpucodec
from bench import harness as h
from gpucodec import Wavelet
from gpucodec.backends.threads import parallel_map


def main(data: Path) -> None:
    images = h.photographs(data / "kodak")
    work, codec = h.megapixels(images), h.matching_wavelet(images)
    files, jpegs = list(map(h.encoder(codec), images)), list(map(h.turbo_encode, images))
    psnr = h.mean_psnr(images, map(h.decode, files))
    h.report(
        f"Quality {codec.quality}",
        f"{psnr:.2f} dB in {sum(map(len, files)) / sum(map(len, jpegs)):.0%} of "
        "libjpeg-turbo's bytes",
    )
    h.compare(
        "Encode",
        "libjpeg-turbo",
        h.over(h.encoder(codec), images),
        h.over(h.turbo_encode, images),
        work,
    )
    h.compare(
        "Decode", "libjpeg-turbo", h.over(h.decode, files), h.over(h.turbo_decode, jpegs), work
    )
    h.compare(
        "Decode with reduce=1",
        "a whole decode",
        h.over(partial(gpucodec.decode, threads=1, reduce=1), files),
        h.over(h.decode, files),
        work,
    )
    target, fixed = h.race(
        h.over(h.encoder(Wavelet(psnr=psnr)), images), h.over(h.encoder(codec), images)
    )
    h.report("Time for a PSNR target", f"{target / fixed:.2f}x that of a fixed quality")
    for name, call in (
        ("Encode", partial(gpucodec.encode_batch, images, codec, "cpu")),
        ("Decode", partial(gpucodec.decode_batch, files, "cpu")),
    ):
        h.compare(
            f"{name} a batch on two threads", "one thread", partial(call, 2), partial(call, 1), work
        )

    control = (partial(parallel_map, h.turbo_encode, images, threads) for threads in (2, 1))
    h.compare(
        "  libjpeg-turbo's encoder, to show the machine's limit",
        "one thread",
        next(control),
        next(control),
        work,
    )

    thumbnails = [
        np.asarray(Image.fromarray(image).resize((32, 32), Image.Resampling.LANCZOS))
        for image in images
    ]
    small = list(map(h.encoder(Wavelet(psnr=33.2)), thumbnails))
    assert np.min(gpucodec.metrics.psnr(thumbnails, list(map(h.decode, small)))) >= 33.2
    h.report("32 x 32 thumbnails at psnr=33.2", f"{np.mean(list(map(len, small))):.0f} bytes")

    imports = (
        "import numpy, gpucodec",
        "import numpy; from gpucodec import encode",
        "import numpy",
    )
    lazy, whole, base = h.race(
        *(partial(subprocess.run, [sys.executable, "-c", text], check=True) for text in imports)
    )
    h.report(
        "import gpucodec, beyond NumPy",
        f"{lazy - base:.3f} s; {whole - base:.3f} s with the codecs",
    )
