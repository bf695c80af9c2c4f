"""Decomposes images, and chooses their ranks and their step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.codecs.rate_control import last_passing
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.codecs.svd.format import Factors
from gpucodec.transforms.lowrank import svd
from gpucodec.transforms.matrices import dct_matrix
from gpucodec.typing import Array

_ADDED_SHARE = 0.01  # Of a fixed rank's error: 0.04 dB.
_ROUNDED_AWAY = 0.004  # A mean square error, in levels, that leaves rounded samples as they were.
_QUANTISATION_SHARE = 0.08  # Of a PSNR target's error.


class Decomposition(NamedTuple):
    """One image's leading terms."""

    sample_range: SampleRange
    mixed: bool
    vectors: Array  # (channels, rank, height + width), times their values.
    values: NDArray[np.float64]  # (channels, rank)
    energy: float
    shape: tuple[int, int, int]

    def lost(self, ranks: Sequence[int]) -> float:
        return max(
            0.0,
            self.energy
            - sum(
                float((values[:k] ** 2).sum()) for values, k in zip(self.values, ranks, strict=True)
            ),
        )

    def quantise(self, ranks: Sequence[int], error: float) -> Factors:
        """With the step that adds about this much squared error."""
        xp, length = namespace(self.vectors), self.vectors.shape[2]
        step = float(
            np.float32(
                max(
                    (12 * error / (length * max(sum(ranks), 1))) ** 0.5,
                    self.values.max() * 2.0**-24,
                    1e-6,
                )
            )
        )
        ranks = [
            int((values[:k] > step).sum()) for values, k in zip(self.values, ranks, strict=True)
        ]
        rows = xp.concatenate([self.vectors[c, :k] for c, k in enumerate(ranks)])
        values = np.concatenate(
            [values[:k] for values, k in zip(self.values, ranks, strict=True)]
        ).astype(np.float32)
        return Factors(
            self.sample_range,
            self.shape,
            self.mixed,
            ranks,
            step,
            values,
            xp.rint(rows / step).astype(np.int32),
        )

    def at_rank(self, rank: int) -> Factors:
        """Quantisation adds 1% to the truncation's error, or what rounding then removes."""
        ranks = [min(rank, self.values.shape[1])] * self.shape[2]
        level = (
            255 / max(self.sample_range.high - self.sample_range.low, 255)
            if self.sample_range.dtype.kind != "f"
            else 1e-3
        )
        return self.quantise(
            ranks,
            _ADDED_SHARE * self.lost(ranks)
            + _ROUNDED_AWAY * level**2 * np.prod(self.shape, dtype=float),
        )


def decompose(
    images: Sequence[Array], sample_range: Sequence[SampleRange], rank: int, mixed: bool
) -> list[Decomposition]:
    """All the channels of all these images, which have one shape, in one batch."""
    xp = namespace(images[0])
    x = xp.stack([own.to_floats(image) for image, own in zip(images, sample_range, strict=True)])
    if mixed:
        x = (x.reshape(-1, 3) @ like(dct_matrix(3).T, x)).reshape(x.shape)
    planes = xp.ascontiguousarray(x.transpose(0, 3, 1, 2))
    u, s, vt = svd(planes, rank)
    vectors = xp.concatenate([u.swapaxes(-1, -2), vt], axis=-1) * s[..., None]
    values, energies = (
        to_host(s).astype(np.float64),
        to_host((planes.astype(np.float64) ** 2).sum(axis=(1, 2, 3))),
    )
    return [
        Decomposition(own, mixed, vectors[i], values[i], float(energies[i]), images[i].shape)
        for i, own in enumerate(sample_range)
    ]


def meet_psnr(
    terms: Decomposition, psnr: float, complete: bool, measure: Callable[[Factors], float]
) -> Factors | None:
    """Terms are taken largest first, whatever their channel."""
    channels, rank = terms.values.shape
    allowed = 255**2 * 10 ** (-psnr / 10) * np.prod(terms.shape, dtype=float)
    owners = np.argsort(-terms.values.ravel(), kind="stable") // rank
    if not complete and terms.lost([rank] * channels) > allowed:
        return None

    def factors(setting: tuple[int, float]) -> Factors:
        return terms.quantise(
            np.bincount(owners[: setting[0]], minlength=channels).tolist(), allowed * setting[1]
        )

    # A channel that has used all its terms may have larger ones than the next channel's.
    most = (
        len(owners)
        if complete
        else min(int(np.flatnonzero(owners == c)[-1]) + 1 for c in range(channels))
    )
    settings = [(count, _QUANTISATION_SHARE) for count in range(most, -1, -1)]
    if measure(factors(settings[0])) < psnr:
        if not complete:
            return None
        settings = [(most, _QUANTISATION_SHARE / 2**n) for n in range(16, 0, -1)]
    return factors(last_passing(settings, lambda setting: measure(factors(setting)), "psnr", psnr))
