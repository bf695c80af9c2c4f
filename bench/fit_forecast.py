"""Fits the constants of gpucodec/dataset/forecast.py to a folder of photographs.

python -m bench.fit_forecast FOLDER
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image

import gpucodec
from bench import harness as h
from gpucodec.dataset.forecast import EMPTY_BLOCK, Forecast

_NEAR = 0.7  # Octaves. Only cases this near to a tie are fitted.


def _jpegs(folder: Path) -> Iterator[bytes]:
    rng = np.random.default_rng(0)
    for photograph in h.photographs(folder):
        for number in range(24):
            image = Image.fromarray(photograph).reduce(1 + number % 2)
            yield h.saved(
                np.asarray(image.convert("L") if number < 4 else image),
                "JPEG",
                quality=int(rng.integers(50, 99)),
                subsampling=int(rng.integers(3)),
                optimize=bool(rng.integers(2)),
                progressive=bool(rng.integers(5) == 0),
            )


def main(folder: Path) -> None:
    terms, octaves, usual, least = [], [], [], []
    for jpeg in _jpegs(folder):
        forecast, repacked = Forecast.of(jpeg), len(gpucodec.repack(jpeg))
        assert forecast
        usual.append(repacked / forecast.scans)
        least.append(repacked / max(1, forecast.scans - EMPTY_BLOCK * forecast.blocks))
        for psnr in (34, 37, 40, 44):
            size = len(gpucodec.encode(gpucodec.decode(jpeg), gpucodec.Wavelet(psnr=psnr)))
            if abs(ratio := np.log2(size / repacked)) < _NEAR:
                terms.append(forecast.terms(psnr))
                octaves.append(ratio)
    weights = np.linalg.lstsq(np.array(terms), octaves)[0]
    print("weights", weights.round(2), f"deviation {np.std(terms @ weights - octaves):.2f}")
    print(f"usual {np.median(usual):.2f}, least {np.percentile(least, 2):.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
