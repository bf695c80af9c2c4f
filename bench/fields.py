"""Scientific arrays: the real ones, and generated fields from smooth to rough."""

from pathlib import Path

import numpy as np

import gpucodec
from gpucodec.typing import Array


def generated(shape: tuple[int, ...], slope: float, seed: int = 0) -> Array:
    """Gaussian noise whose amplitude falls as this power of the frequency."""
    axes = [np.fft.fftfreq(side) for side in shape[:-1]] + [np.fft.rfftfreq(shape[-1])]
    frequency = np.sqrt(sum(axis**2 for axis in np.meshgrid(*axes, indexing="ij"))) + 2 / max(shape)
    spectrum = np.fft.rfftn(np.random.default_rng(seed).standard_normal(shape)) / frequency**slope
    field = np.fft.irfftn(spectrum, shape, range(len(shape)))
    return np.asarray(280 + 10 * field / field.std(), np.float32)


def cases(data: Path) -> dict[str, Array]:
    """Planes and volumes, as float32, which is what the peers take."""
    paths = sorted([*(data / "fields").iterdir(), *(data / "sci").iterdir()])
    found = {path.stem: gpucodec.imread(path).astype(np.float32) for path in paths}
    slopes = {"noise": 0, "rough": 1, "turbulent": 1.8, "smooth": 3}
    found |= {name: generated((512, 512), slope) for name, slope in slopes.items()}
    return found | {"smooth volume": generated((48, 128, 128), 3.5)}
