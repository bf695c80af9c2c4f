"""Stages that zero some coefficients and leave the others as they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import namespace
from gpucodec.errors import OptionError
from gpucodec.quantize import masks
from gpucodec.stages.base import COEFFICIENTS, Notes, Stage, geometric
from gpucodec.stages.transforms import BlockTransform
from gpucodec.typing import Array


def require_blocks(stage: Stage, transform: Stage | None, side: int | None = None) -> None:
    """Refuse a transform that is not on tiles, or not on tiles of that side."""
    if not (
        isinstance(transform, BlockTransform)
        and transform.block
        and side in (None, transform.block)
    ):
        tiles = f"{side} x {side} tiles" if side else "tiles"
        raise OptionError(
            f"{type(stage).__name__} needs a block transform on {tiles} before it, not {transform}"
        )


def _block(notes: Notes) -> int:
    """The side of the tiles, once `require_blocks` has passed."""
    assert isinstance(notes.transform, BlockTransform)
    return notes.transform.block or 0


def _hint_step(
    before: Sequence[Array], after: Sequence[Array], notes: Sequence[Notes], factor: float = 1
) -> None:
    """Suggest a step in proportion to what was dropped: a finer one would gain little."""
    lost = sum(float(((a - b) ** 2).sum()) for a, b in zip(before, after, strict=True))
    for own in notes:
        own.hints["step"] = factor * max(
            0.5, 2 * (lost / sum(plane.size for plane in before)) ** 0.5
        )


@dataclass(frozen=True)
class Threshold(Stage):
    """Keeps the largest share, `keep`: of each "tile", of each "channel", or of the whole "image".

    An image keeps at least as many as it has channels. A tile's count is rounded up, and the
    step that it suggests grows to make up for that.

    Parameters
    ----------
    keep : float
        From 0 to 1.
    scope : {"tile", "channel", "image"}
        What it is a share of.
    """

    keep: float = 0.1
    scope: str = "image"
    takes = (COEFFICIENTS,)

    def __post_init__(self) -> None:
        validate.choice("scope", self.scope, ("tile", "channel", "image"))
        self._set(keep=validate.number("keep", self.keep, 0, 1))

    def _check_follows(self, transform: Stage | None) -> None:
        if self.scope == "tile":
            require_blocks(self, transform)

    def forward_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        coarser = 1.0
        if self.scope == "image":
            flat = namespace(planes[0]).concatenate([plane.ravel() for plane in planes])[None]
            flat = masks.threshold(flat, self.keep and max(self.keep, len(planes) / flat.size))
            ends = np.cumsum([plane.size for plane in planes]).tolist()
            kept = [
                flat[0, end - plane.size : end].reshape(plane.shape)
                for plane, end in zip(planes, ends, strict=True)
            ]
        else:
            block = _block(notes[0]) if self.scope == "tile" else None
            keep = math.ceil(self.keep * block**2 - 1e-9) / block**2 if block else self.keep
            coarser = min((keep / self.keep) ** 1.5, 8) if keep else 1
            kept = [masks.threshold(plane, keep, block) for plane in planes]
        _hint_step(planes, kept, notes, coarser)
        return kept

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "keep", geometric(1, 2e-4)


@dataclass(frozen=True)
class Zonal(Stage):
    """Keeps each block's top left n x n if "square", or its first n if "zigzag".

    Parameters
    ----------
    n : int
        A side, or a count.
    kind : {"square", "zigzag"}
        The zone's shape.
    """

    n: int = 4
    kind: str = "square"
    takes = (COEFFICIENTS,)

    def __post_init__(self) -> None:
        masks.zonal_mask(self.n, 1, self.kind)
        self._set(n=validate.integer("n", self.n, 1))

    def _check_follows(self, transform: Stage | None) -> None:
        require_blocks(self, transform)

    def forward_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        mask = masks.zonal_mask(self.n, _block(notes[0]), self.kind)
        kept = [masks.zonal(plane, mask) for plane in planes]
        _hint_step(planes, kept, notes)
        return kept

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "n", range(max(self.n, 8 if self.kind == "square" else 64), 0, -1)
