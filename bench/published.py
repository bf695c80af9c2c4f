"""ΔE-PSNR on the mandrill, beside the results in Reed Foster's "Lossy Image Compression"."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import gpucodec
from bench import harness as h
from gpucodec import api
from gpucodec.backends.cpu import CpuWorker
from gpucodec.codecs.rate_control import last_passing
from gpucodec.study import sweeps
from gpucodec.typing import Array

# At 4:1, at 32:1, and at his highest ratio.
PUBLISHED: dict[str, Sequence[tuple[int, int]]] = {
    "dct-quant": ((4, 31), (32, 24), (45, 17)),
    "dct-threshold": ((4, 31), (32, 27), (96, 26)),
    "dct-threshold-full": ((4, 30), (32, 27), (97, 26)),
    "dwt-quant": ((4, 31), (32, 27), (93, 27)),
    "dwt-threshold": ((4, 32), (32, 27), (93, 27)),
    "svd": ((4, 29), (32, 25), (110, 23)),
}


def reached(image: Array, method: str, ratios: Sequence[int]) -> list[float]:
    """The ΔE-PSNR of the finest setting whose cr_rle is at least each ratio."""
    sweep = sweeps.prepare(method, CpuWorker(1), api.to_source(image))
    values = sweep.values[::-1]

    def score(tried: Array) -> Array:
        return np.array([sweep.encode(values[tried[0]]).columns()["cr_rle"]])

    settings = [values[last_passing(len(values), score, "cr_rle", own, [""])[0]] for own in ratios]
    return [
        float(gpucodec.metrics.delta_e_psnr(image, h.decode(sweep.encode(value).data)))
        for value in settings
    ]


def main(data: Path) -> None:
    image = gpucodec.imread(data / "classic" / "mandrill.png")
    for method, points in PUBLISHED.items():
        ours = reached(image, method, [ratio for ratio, _ in points])
        h.report(
            method,
            "; ".join(
                f"{ratio}:1 {own:.1f} ({theirs})"
                for (ratio, theirs), own in zip(points, ours, strict=True)
            ),
        )
