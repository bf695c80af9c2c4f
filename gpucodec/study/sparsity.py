"""How sparse a data set is, for each frequency or subband and channel."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import transforms
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.metrics.distortion import decibels
from gpucodec.transforms.planes import pad_to, to_tiles
from gpucodec.typing import Array

STEP = 16  # A coefficient counts as zero if it rounds to zero at this step.
PSNRS = (25, 30, 35, 40, 45)
LEVELS = 5
_TRANSFORMS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "dct": (transforms.dct, transforms.idct),
    "dwt": (transforms.dwt, transforms.idwt),
}


def as_levels(image: Array) -> Array:
    """(H, W, C) floats from 0 to 255."""
    limits = (0.0, 255.0) if image.dtype == np.uint8 else (float(image.min()), float(image.max()))
    return SampleRange(image.dtype, *limits).to_floats(image.reshape(*image.shape[:2], -1))


class Sparsity:
    """Sums over images. RGB is studied as Y, Cb and Cr, less 128."""

    def __init__(self) -> None:
        # By transform, channel and band: count, count not zero, sum, sum of squares.
        self._sums: dict[tuple[str, str, str], NDArray[np.float64]] = defaultdict(
            lambda: np.zeros(4)
        )
        self.needed: dict[str, list[list[float]]] = {name: [] for name in _TRANSFORMS}

    def add(self, image: Array) -> None:
        x = as_levels(image)
        rgb = x.shape[2] == 3
        planes = np.moveaxis((transforms.to_colour(x) if rgb else x) - 128, 2, 0)
        for name, plane in zip(
            ("Y", "Cb", "Cr") if rgb else map(str, range(len(planes))), planes, strict=True
        ):
            blocks = to_tiles(transforms.dct(pad_to(plane, 8, 8)), 8, 8).reshape(-1, 64)
            wavelets = transforms.dwt(plane, levels=LEVELS)
            bands = {("dct", f"v{k // 8}u{k % 8}"): blocks[:, k] for k in range(64)}
            bands |= {
                ("dwt", band): wavelets[place]
                for band, place in transforms.subbands(plane.shape, LEVELS).items()
            }
            for (transform, band), values in bands.items():
                wide = values.astype(np.float64)
                self._sums[transform, name, band] += np.array(
                    (
                        wide.size,
                        np.count_nonzero(abs(wide) >= STEP / 2),
                        wide.sum(),
                        (wide * wide).sum(),
                    )
                )
        # With orthonormal colour axes, an error in the coefficients is the error in RGB.
        axes = np.moveaxis(
            (x - 128) @ transforms.dct_matrix(3).T.astype(np.float32) if rgb else x - 128, 2, 0
        )
        for name, (forward, inverse) in _TRANSFORMS.items():
            self.needed[name].append(_shares_needed(axes, forward(axes), inverse))

    def rows(self) -> list[dict[str, Any]]:
        """An energy share is of all the channel's energy in that transform."""
        totals: dict[tuple[str, str], float] = defaultdict(float)
        for (transform, channel, _), sums in self._sums.items():
            totals[transform, channel] += sums[3]
        return [
            {
                "transform": transform,
                "channel": channel,
                "band": band,
                "nonzero_share": nonzero / count,
                "energy_share": squares / (totals[transform, channel] or 1),
                "mean": total / count,
                "std": max(squares / count - (total / count) ** 2, 0) ** 0.5,
            }
            for (transform, channel, band), (count, nonzero, total, squares) in self._sums.items()
        ]

    def needed_rows(self) -> list[dict[str, Any]]:
        """The share of an image's coefficients that keeps each PSNR, over the images."""
        return [
            {
                "transform": name,
                "psnr": psnr,
                "mean_share": shares.mean(),
                "std": shares.std(),
                "least": shares.min(),
                "most": shares.max(),
            }
            for name, lists in self.needed.items()
            for psnr, shares in zip(PSNRS, np.array(lists).T, strict=True)
        ]


def _shares_needed(
    planes: Array, coefficients: Array, inverse: Callable[[Array], Array]
) -> list[float]:
    sizes = abs(coefficients)
    ordered = np.sort(sizes.ravel())[::-1]

    def psnr(count: int) -> float:
        kept = coefficients * (sizes >= ordered[count - 1])
        return decibels(255, float(np.mean((inverse(kept) - planes) ** 2, dtype=np.float64)))

    shares, failing = [], 0
    for target in PSNRS:
        passing = ordered.size
        while passing - failing > max(1, passing // 200):
            middle = max(round((max(failing, 1) * passing) ** 0.5), failing + 1)
            failing, passing = (failing, middle) if psnr(middle) >= target else (middle, passing)
        shares.append(passing / ordered.size)
    return shares
