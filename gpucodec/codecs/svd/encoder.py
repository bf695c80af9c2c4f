"""Decomposes images, and chooses their ranks and their step."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.codecs.rate_control import last_passing
from gpucodec.codecs.stacks import Stack, taken
from gpucodec.codecs.svd.format import Factors
from gpucodec.transforms.lowrank import svd
from gpucodec.transforms.matrices import dct_matrix
from gpucodec.typing import Array

_ADDED_SHARE = 0.01  # Of a fixed rank's error: 0.04 dB.
_ROUNDED_AWAY = 0.004  # A mean square error, in levels, that leaves rounded samples as they were.
_QUANTISATION_SHARE = 0.08  # Of a PSNR target's error.
_FINER = 16  # Halvings of that share that may be tried.


class Decomposition(NamedTuple):
    """The leading terms of a stack."""

    stack: Stack
    mixed: bool
    vectors: Array  # (N, channels, rank, height + width), times their values.
    values: NDArray[np.float64]  # (N, channels, rank)
    energies: NDArray[np.float64]  # (N,)

    @property
    def is_complete(self) -> bool:
        return bool(self.values.shape[2] == min(self.stack.pixels.shape[1:3]))

    @property
    def samples(self) -> int:
        """In one image."""
        return math.prod(self.stack.pixels.shape[1:])

    def some(self, which: Any) -> "Decomposition":
        """In rising order."""
        if len(which) == len(self.values):
            return self
        own = self.stack.some(which.tolist()), self.mixed, taken(self.vectors, which)
        return Decomposition(*own, self.values[which], self.energies[which])

    def _used(self, ranks: Any) -> NDArray[np.bool_]:
        return np.asarray(np.arange(self.values.shape[2]) < np.asarray(ranks)[..., None])

    def lost(self, ranks: Any) -> NDArray[np.float64]:
        """The energy beyond these ranks, which are broadcast to (N, channels)."""
        return np.asarray(
            np.maximum(0.0, self.energies - (self.values**2 * self._used(ranks)).sum((1, 2)))
        )

    def quantise(self, ranks: NDArray[np.intp], errors: Any) -> Factors:
        """With the steps that add about so much squared error."""
        steps = (12 * errors / (self.vectors.shape[3] * np.maximum(ranks.sum(1), 1))) ** 0.5
        steps = np.maximum(steps, np.maximum(self.values.max((1, 2)) * 2.0**-24, 1e-6))
        steps = steps.astype(np.float32).astype(np.float64)
        used = self._used(ranks) & (self.values > steps[:, None, None])
        terms = slice(max(used.sum(2).max(), 1))
        divisors = like(
            np.where(used, steps[:, None, None], np.inf)[..., terms, None], self.vectors
        )
        return Factors(
            self.stack.sample_range,
            self.stack.pixels.shape[1:],
            self.mixed,
            used.sum(2),
            steps,
            (self.values * used)[..., terms].astype(np.float32),
            namespace(self.vectors).rint(self.vectors[:, :, terms] / divisors).astype(np.int32),
        )

    def at_rank(self, rank: Any) -> Factors:
        """Quantisation adds 1% to the truncation's error, or what rounding then removes."""
        ranks = np.broadcast_to(np.minimum(rank, self.values.shape[2]), self.values.shape[1::-1]).T
        dtype, low, high = self.stack.sample_range
        level = 255 / np.maximum(high - low, 255) if dtype.kind != "f" else 1e-3
        errors = _ADDED_SHARE * self.lost(ranks) + _ROUNDED_AWAY * level**2 * self.samples
        return self.quantise(ranks, errors)


def decompose(stack: Stack, rank: int, mixed: bool) -> Decomposition:
    """All the channels of all the images, in one batch."""
    xp = namespace(stack.pixels)
    planes = xp.ascontiguousarray(stack.sample_range.to_floats(stack.pixels).transpose(0, 3, 1, 2))
    if mixed:
        planes = (like(dct_matrix(3), planes) @ planes.reshape(len(planes), 3, -1)).reshape(
            planes.shape
        )
    u, s, vt = svd(planes, rank)
    vectors = xp.concatenate([u.swapaxes(-1, -2), vt], axis=-1) * s[..., None]
    # What is lost is a small difference of large sums, so it takes float64.
    energies = (planes.reshape(len(planes), -1).astype(np.float64) ** 2).sum(axis=1)
    return Decomposition(stack, mixed, vectors, to_host(s).astype(np.float64), to_host(energies))


def meet_psnr(terms: Decomposition, psnr: float) -> tuple[NDArray[np.intp], Factors | None]:
    """The images that have enough terms, and their factors. Terms are taken largest first."""
    _, channels, rank = terms.values.shape
    allowed = 255**2 * 10 ** (-psnr / 10) * terms.samples

    def chooser(own: Decomposition) -> tuple[NDArray[np.intp], Callable[[Any, Any], Factors]]:
        order = np.argsort(-own.values.reshape(len(own.values), -1), 1, kind="stable")
        places = np.argsort(order, 1).reshape(own.values.shape)
        # A channel that has used all its terms may have larger ones than the next channel's.
        most = np.full(len(order), channels * rank) if own.is_complete else places.max(2).min(1) + 1
        return most, lambda counts, shares: own.quantise(
            (places < counts[:, None, None]).sum(2), allowed * shares
        )

    ready = np.flatnonzero(terms.is_complete | (terms.lost(rank) <= allowed))
    if not len(ready):
        return ready, None
    most, factors = chooser(terms := terms.some(ready))
    passes = terms.stack.psnrs(factors(most, _QUANTISATION_SHARE).picture()) >= psnr
    if not (terms.is_complete or passes.all()):
        if not passes.any():
            return ready[passes], None
        most, factors = chooser(terms := terms.some(np.flatnonzero(passes)))
        ready, passes = ready[passes], passes[passes]

    def at(tried: NDArray[np.intp]) -> Factors:
        """Fewer and fewer terms; or where all are too few, coarser and coarser steps."""
        return factors(
            most - tried * passes, _QUANTISATION_SHARE / 2.0 ** ((_FINER - tried) * ~passes)
        )

    labels = [source.label for source in terms.stack.sources]
    counts = np.where(passes, most + 1, _FINER)
    return ready, at(
        last_passing(counts, lambda own: terms.stack.psnrs(at(own).picture()), "psnr", psnr, labels)
    )
