"""Stages from pixels to pixels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace
from gpucodec.errors import OptionError
from gpucodec.stages.base import PIXELS, Notes, Stage
from gpucodec.transforms import colour
from gpucodec.transforms.sampling import SUBSAMPLINGS, downsample, upsample
from gpucodec.typing import Array


@dataclass(frozen=True)
class Colour(Stage):
    """A space of `transforms.to_colour`, for an image of three channels; any other passes through.

    Parameters
    ----------
    space : str
        "ycbcr", "ycbcr-studio", "yiq", "rgb" or "reversible".
    """

    space: str = "ycbcr"
    takes = (PIXELS,)

    def __post_init__(self) -> None:
        validate.choice("space", self.space, colour.SPACES)

    def forward_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        return self._convert(planes, False)

    def inverse_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        return self._convert(planes, True)

    def _convert(self, planes: Sequence[Array], inverse: bool) -> list[Array]:
        if len(planes) != 3:
            return list(planes)
        if planes[0].shape != planes[1].shape:
            raise OptionError("Colour must come before Subsample")
        xp, shape = namespace(planes[0]), planes[0].shape
        if self.space == "reversible":
            x = xp.stack(list(planes), axis=-1)
            x = (colour.from_colour if inverse else colour.to_colour)(x, self.space)
            return [x[..., c] for c in range(3)]
        matrix, _ = colour.LINEAR_SPACES[self.space]  # With no offset, planes stay centred on zero.
        x = xp.stack(list(planes), axis=-3).reshape(*shape[:-2], 3, -1)
        x = like(np.linalg.inv(matrix) if inverse else matrix, x) @ x
        return [x[..., c, :].reshape(shape) for c in range(3)]


@dataclass(frozen=True)
class Subsample(Stage):
    """Chroma sampling, of the second and third of three channels.

    Parameters
    ----------
    layout : str
        "4:4:4", "4:2:2", "4:2:0", "4:1:1" or "4:4:0".
    """

    layout: str = "4:2:0"
    takes = (PIXELS,)

    def __post_init__(self) -> None:
        validate.choice("layout", self.layout, SUBSAMPLINGS)

    def forward(self, plane: Array, notes: Notes) -> Array:
        return downsample(plane, self.layout) if notes.channels == 3 and notes.channel else plane

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return (
            upsample(plane, self.layout, notes.shape)
            if notes.channels == 3 and notes.channel
            else plane
        )


@dataclass(frozen=True)
class Downsample(Stage):
    """Stores every channel at 1 / `factor` of its size, and interpolates it back.

    Parameters
    ----------
    factor : int
        From 1 to 256.
    """

    factor: int = 2
    takes = (PIXELS,)

    def __post_init__(self) -> None:
        self._set(factor=validate.integer("factor", self.factor, 1, 256))

    def forward(self, plane: Array, notes: Notes) -> Array:
        return downsample(plane, self.factor)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return upsample(plane, self.factor, notes.shape)

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "factor", range(1, 65)
