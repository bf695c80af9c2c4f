"""The order of an epoch, and each sample's crop and flip.

Each is a hash of the seed, the epoch and the sample, so no generator has a state to save, and no
batch size, rank, thread or release of NumPy changes it.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.api.windows import Boxes
from gpucodec.native import core

_LEAST_AREA, _WIDEST, _CENTRE = 0.08, 4 / 3, 0.875
_ATTEMPTS = 10  # At a box that fits, as torchvision makes.
_ORDER, _FLIP, _TOP, _LEFT, _AREAS, _ASPECTS = 0, 1, 2, 3, 4, 4 + _ATTEMPTS  # Streams.
_GOLDEN = 0x9E3779B97F4A7C15


def _mixed(x: Any) -> Any:
    """One step of SplitMix64, on an array of uint64."""
    x = x + np.uint64(_GOLDEN)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    return x ^ x >> np.uint64(31)


@cache
def _aspect_roots() -> NDArray[np.float64]:
    """Square roots of aspects, evenly spaced in their logarithm."""
    octaves = np.linspace(-0.5, 0.5, 1024) * core.log2(_WIDEST)
    return np.array(list(map(core.exp2, octaves.tolist())))


class Draws(NamedTuple):
    """The random numbers of one epoch."""

    seed: int
    epoch: int

    def _bits(self, samples: NDArray[Any], stream: int, count: int = 1) -> NDArray[np.uint64]:
        key = _mixed(_mixed(np.array([self.seed % 2**64], np.uint64)) ^ np.uint64(self.epoch))
        keys = _mixed(_mixed(key) + np.arange(stream, stream + count, dtype=np.uint64))
        return np.asarray(_mixed(keys ^ _mixed(samples.astype(np.uint64))[:, None]))

    def _uniform(self, samples: NDArray[Any], stream: int, count: int = 1) -> NDArray[np.float64]:
        return (self._bits(samples, stream, count) >> np.uint64(11)) / 2.0**53

    def order(self, count: int) -> NDArray[np.int64]:
        """A shuffle. The hash is one to one, so there are no ties."""
        return self._bits(np.arange(count), _ORDER)[:, 0].argsort()

    def flips(self, samples: NDArray[Any]) -> list[bool]:
        """Each has an even chance."""
        return list((self._uniform(samples, _FLIP)[:, 0] < 0.5).tolist())

    def random_boxes(self, samples: NDArray[Any], sides: NDArray[np.int64]) -> Boxes:
        """From 8% to all of the area, and from 3/4 to 4/3 as wide as high."""
        shares = _LEAST_AREA + (1 - _LEAST_AREA) * self._uniform(samples, _AREAS, _ATTEMPTS)
        side = np.sqrt(shares * sides.prod(1)[:, None])
        roots = _aspect_roots()[self._bits(samples, _ASPECTS, _ATTEMPTS) >> np.uint64(54)]
        tried = np.maximum(np.rint(np.stack([side / roots, side * roots], 2)), 1).astype(np.int64)
        fits = (tried <= sides[:, None]).all(2)
        sizes = tried[np.arange(len(tried)), fits.argmax(1)]
        corners = (self._uniform(samples, _TOP, 2) * (sides - sizes + 1)).astype(np.int64)
        widest = np.minimum(sides, np.rint(sides[:, ::-1] * _WIDEST).astype(np.int64))
        return np.where(fits.any(1)[:, None], np.hstack([corners, sizes]), _centred(sides, widest))


def _centred(sides: NDArray[np.int64], sizes: NDArray[np.int64]) -> Boxes:
    return np.hstack([(sides - sizes) // 2, sizes])


def centre_boxes(sides: NDArray[np.int64], size: tuple[int, int]) -> Boxes:
    """Seven eighths of the largest box of the shape of `size`."""
    scale = _CENTRE * (sides / size).min(1, keepdims=True)
    return _centred(sides, np.maximum(np.rint(scale * size), 1).astype(np.int64))
