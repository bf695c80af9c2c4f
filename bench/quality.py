"""The wavelet codec's size against JPEG 2000: BD-rate by PSNR, SSIM and ΔE-PSNR."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from bench import harness as h
from gpucodec import Wavelet, metrics
from gpucodec.backends.threads import parallel_map, thread_count
from gpucodec.typing import Array

SPAN = (30, 42)


def _curve(image: Array, files: Iterable[bytes], decode: Callable[[bytes], Array]) -> Array:
    """Rows of size, PSNR, SSIM in dB, and ΔE-PSNR."""
    points = []
    for file in files:
        decoded = decode(file)
        points.append(
            (
                len(file),
                metrics.psnr(image, decoded),
                -10 * math.log10(1 - metrics.ssim(image, decoded)),
                metrics.delta_e_psnr(image, decoded),
            )
        )
    return np.array(points).T


def _rates(image: Array) -> list[float]:
    """SSIM and ΔE are compared over what JPEG 2000 gives from 30 to 42 dB."""
    options = {"irreversible": True, "mct": 1, "no_jp2": True, "quality_mode": "dB"}
    theirs = _curve(
        image,
        (h.saved(image, "JPEG2000", quality_layers=[db], **options) for db in range(27, 47, 3)),
        h.opened,
    )
    ours = _curve(image, (h.encoder(Wavelet(psnr=db))(image) for db in range(27, 47, 3)), h.decode)
    rates = []
    for row in (1, 2, 3):
        low, high = np.interp(SPAN, theirs[1], theirs[row])
        span = max(low, ours[row].min()), min(high, ours[row].max())
        rates.append(metrics.bd_rate((theirs[0], theirs[row]), (ours[0], ours[row]), span))
    return rates


def main(data: Path) -> None:
    for folder in ("kodak", "classic"):
        rates = np.mean(parallel_map(_rates, h.photographs(data / folder), thread_count(None)), 0)
        h.report(
            f"Size against JPEG 2000, {folder}",
            "{:+.1%} by PSNR, {:+.1%} by SSIM, {:+.1%} by ΔE-PSNR".format(*rates),
        )
