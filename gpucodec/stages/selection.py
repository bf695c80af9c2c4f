"""Stages that zero some coefficients and leave the others as they are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import namespace, to_host
from gpucodec.errors import OptionError
from gpucodec.quantize import masks
from gpucodec.stages.base import COEFFICIENTS, Notes, Stage, geometric, sums, tables_for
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
    before: Sequence[Array], after: Sequence[Array], notes: Sequence[Notes], factor: Any = 1
) -> None:
    """Suggest a step in proportion to what was dropped: a finer one would gain little."""
    parts = [sums((a - b) ** 2) for a, b in zip(before, after, strict=True)]
    lost = to_host(namespace(parts[0]).stack(parts)).astype(np.float64).sum(0)
    count = sum(math.prod(plane.shape[-2:]) for plane in before)
    for own in notes:
        own.hints["step"] = factor * np.maximum(0.5, 2 * (lost / count) ** 0.5)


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
    _varied = "keep"
    takes = (COEFFICIENTS,)

    def __post_init__(self) -> None:
        validate.choice("scope", self.scope, ("tile", "channel", "image"))
        self._set(keep=validate.number("keep", self.keep, 0, 1))

    def _check_follows(self, transform: Stage | None) -> None:
        if self.scope == "tile":
            require_blocks(self, transform)

    def forward_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        asked, stack = np.asarray(notes[0]._each(self.keep)), planes[0].shape[:-2]
        coarser: Any = 1.0
        if self.scope == "image":
            rows = [plane.reshape(*stack, 1, -1) for plane in planes]
            flat = namespace(planes[0]).concatenate(rows, axis=-1)
            flat = masks.keep_largest(
                flat, (asked > 0) * np.maximum(asked, len(planes) / flat.shape[-1])
            )
            ends = np.cumsum([0, *(row.shape[-1] for row in rows)]).tolist()
            kept = [
                flat[..., ends[c] : ends[c + 1]].reshape(own.shape) for c, own in enumerate(planes)
            ]
        else:
            block = _block(notes[0]) if self.scope == "tile" else None
            keep = np.ceil(asked * block**2 - 1e-9) / block**2 if block else asked
            coarser = np.where(keep > 0, np.minimum((keep / np.maximum(asked, 1e-99)) ** 1.5, 8), 1)
            kept = [masks.keep_largest(plane, keep, block) for plane in planes]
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
    _varied = "n"
    takes = (COEFFICIENTS,)

    def __post_init__(self) -> None:
        masks.zonal_mask(self.n, 1, self.kind)
        self._set(n=validate.integer("n", self.n, 1))

    def _check_follows(self, transform: Stage | None) -> None:
        require_blocks(self, transform)

    def forward_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        side = _block(notes[0])
        mask = tables_for(notes[0]._each(self.n), lambda n: masks.zonal_mask(n, side, self.kind))
        kept = [masks.zonal(plane, mask) for plane in planes]
        _hint_step(planes, kept, notes)
        return kept

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "n", range(max(self.n, 8 if self.kind == "square" else 64), 0, -1)
