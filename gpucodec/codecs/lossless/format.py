"""The flags of a lossless payload, and the transforms that they stand for."""

from typing import NamedTuple

import numpy as np

from gpucodec.backends.protocol import (
    GROUP,
    REVERSIBLE,
    Layout,
    Transform,
)
from gpucodec.backends.subbands import LEVELS
from gpucodec.entropy import band_layout

DECORRELATED, MAPPED = 4, 8
_NO_ROUNDING = np.zeros(6, np.float32)


class Method(NamedTuple):
    """How an array of whole numbers from `low` to `high` is turned into bands."""

    predictor: int  # 0 for the wavelet.
    colour: tuple[int, int] | None  # The two weights of the reversible transform, in 1/16.
    low: int
    high: int

    @property
    def levels(self) -> int:
        return 0 if self.predictor else LEVELS

    def transform(self, channels: int) -> Transform:
        steps = np.ones(channels * (3 * self.levels + 1), np.float32)
        centre = (self.low + self.high + 1) // 2
        matrices = np.zeros((-(-channels // GROUP), GROUP, GROUP), np.float32)
        if self.colour:
            matrices[:, 0, :3] = 1, *self.colour
        return Transform(
            self.levels, REVERSIBLE, centre, self.low, self.high, matrices, steps, _NO_ROUNDING
        )

    def layout(self, shape: tuple[int, int, int], units: int) -> Layout:
        # Nine bits leave room to spare. Deeper images need the wider range of contexts.
        wide = self.high - self.low >= 512
        model = "predicted" if self.predictor else "reversible"
        return band_layout.wavelet_layout(
            model, shape, self.levels, self.predictor or band_layout.MEDIAN, units, wide
        )
