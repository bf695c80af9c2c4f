"""The transforms against PyWavelets, SciPy and NumPy, in float32; and the entropy coders."""

from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pywt
import scipy.fft

from bench import harness as h
from gpucodec import entropy, quantize, transforms
from gpucodec.typing import Array


def _scipy_dct(plane: Array) -> Array:
    return cast(
        Array,
        scipy.fft.dctn(plane.reshape(len(plane) // 8, 8, -1, 8), axes=(1, 3), norm="ortho").reshape(
            plane.shape
        ),
    )


def main(data: Path) -> None:
    planes = [image[..., 1].astype(np.float32) for image in h.photographs(data / "kodak")]
    work = h.megapixels(planes)
    assert np.allclose(transforms.idwt(transforms.dwt(planes[0])), planes[0], atol=0.01)
    assert np.allclose(transforms.dct(planes[0]), _scipy_dct(planes[0]), atol=0.01)
    h.compare(
        "5-level 9/7",
        "PyWavelets",
        h.over(transforms.dwt, planes),
        h.over(partial(pywt.wavedec2, wavelet="bior4.4", mode="reflect", level=5), planes),
        work,
    )
    h.compare(
        "8 x 8 DCT", "SciPy", h.over(transforms.dct, planes), h.over(_scipy_dct, planes), work
    )
    h.compare(
        "Rank-32 SVD",
        "NumPy",
        h.over(transforms.svd, planes),
        h.over(partial(np.linalg.svd, full_matrices=False), planes),
        work,
    )
    excess = [
        np.sum((transforms.isvd(*transforms.svd(x)) - x) ** 2, dtype=float)
        / np.sum(np.linalg.svd(x.astype(float), compute_uv=False)[32:] ** 2)
        for x in planes
    ]
    h.report(
        "  its worst loss against the optimal truncation", f"{10 * np.log10(max(excess)):.3f} dB"
    )

    streams: dict[str, Array] = {
        "pixels": np.concatenate([plane.ravel() for plane in planes[:6]]).astype(np.uint8),
        "coefficients": np.concatenate(
            [quantize.midtread(transforms.dct(plane), 8).ravel() for plane in planes[:6]]
        ).astype(np.int32),
    }
    coders = (
        entropy.RunLength(),
        entropy.Triplets(),
        entropy.ShannonFano(),
        entropy.Huffman(),
        entropy.Huffman(2),
        entropy.Lzw(),
        entropy.Arithmetic(),
        entropy.Rans(),
    )
    for coder in coders:
        results = []
        for name, symbols in streams.items():
            coded = coder.encode(symbols)
            assert np.array_equal(coder.decode(coded), symbols)
            times = h.race(partial(coder.encode, symbols), partial(coder.decode, coded))
            results.append(
                "{}: {:.0f} and {:.0f}".format(name, *(symbols.size / 1e6 / time for time in times))
            )
        h.report(f"{coder}, M symbols/s in and out", "; ".join(results))
