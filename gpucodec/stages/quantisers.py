"""Stages that round each sample or coefficient by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.errors import CorruptError, OptionError
from gpucodec.quantize import scalar, tables, trained
from gpucodec.quantize.masks import tiled
from gpucodec.stages.base import (
    COEFFICIENTS,
    INTEGERS,
    Notes,
    Stage,
    geometric,
    per_image,
    tables_for,
)
from gpucodec.stages.selection import require_blocks
from gpucodec.stages.transforms import Dwt
from gpucodec.transforms.planes import to_tiles
from gpucodec.transforms.wavelets import subbands
from gpucodec.typing import Array

_CENTROIDS = 8  # Magnitudes that get a reconstruction value of their own.
QUALITIES = [q / 4 for q in range(400, 3, -1)]


def to_integers(steps: Array) -> Array:
    """Whole floats as int32. The clip is for devices, which differ on overflow."""
    return steps.clip(-(2.0**30), 2.0**30).astype(np.int32)


def _firsts(plane: Array, each: int) -> Array:
    """Where each image's table starts, among tables of so many entries."""
    stack = plane.shape[:-2]
    return like(each * np.arange(math.prod(stack)).reshape(*stack, 1, 1), plane, np.intp)


def look_up(tables: NDArray[Any], indices: Array) -> Array:
    """Each image's rows of its own table, which has the stack's axis in front if they have it."""
    stack = indices.shape[:-2]
    size, rest = tables.shape[len(stack)], tables.shape[len(stack) + 1 :]
    rows = like(tables.reshape(-1, *rest), indices, np.float32)
    return cast(Array, rows.take(indices.clip(0, size - 1) + _firsts(indices, size), axis=0))


@dataclass(frozen=True)
class Quantize(Stage):
    """One step for everything: "midtread", "midrise" or "dead-zone".

    With no `step`, it takes the one that the stage before suggests, or 1. With `centroids`, the
    small magnitudes are reconstructed at the means of their bins, which the file stores.

    Parameters
    ----------
    step : float, optional
        On the scale of 8-bit samples.
    kind : str
        The shape of the bins.
    centroids : bool
        Reconstruct at the means of the bins.
    """

    step: float | None = None
    kind: str = "midtread"
    centroids: bool = False
    gives = INTEGERS
    _varied = "step"

    def __post_init__(self) -> None:
        validate.choice("kind", self.kind, ("midtread", "midrise", "dead-zone"))
        self._set(
            step=None if self.step is None else validate.number("step", self.step, 1e-4),
            centroids=bool(self.centroids),
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        if self.step is None:
            hint = np.broadcast_to(notes.hints.get("step", 1), plane.shape[:-2])
            notes.side["step"] = np.array(np.minimum(hint, 6e4), np.float16)
        xp, steps = namespace(plane), plane / self._step(plane, notes)
        if self.kind == "midtread":
            indices = to_integers(xp.floor(steps + 0.5))
        else:
            indices = to_integers(
                scalar.midrise(steps) - 0.5 if self.kind == "midrise" else scalar.dead_zone(steps)
            )
        if self.centroids:
            levels = self._levels(indices)
            bins, count = self._bins(levels).ravel(), math.prod(plane.shape[:-2]) * (_CENTROIDS + 1)
            errors = (steps * xp.sign(levels) - abs(levels)).ravel()
            means = xp.bincount(bins, weights=errors, minlength=count) / xp.maximum(
                xp.bincount(bins, minlength=count), 1
            )
            notes.side["shifts"] = to_host(means).astype(np.float16).reshape(*plane.shape[:-2], -1)
        return indices

    def inverse(self, plane: Array, notes: Notes) -> Array:
        levels = self._levels(plane)
        if self.centroids:
            shifts = like(notes.side["shifts"].reshape(*plane.shape[:-2], _CENTROIDS + 1), levels)
            levels = levels + namespace(plane).sign(levels) * shifts.take(self._bins(levels))
        return cast(Array, levels * self._step(plane, notes))

    def _step(self, plane: Array, notes: Notes) -> Any:
        return per_image(notes.side["step"] if self.step is None else notes._each(self.step), plane)

    @staticmethod
    def _bins(levels: Array) -> Array:
        """The number of each magnitude, after those of the images before."""
        return abs(levels).clip(0, _CENTROIDS).astype(np.int32) + _firsts(levels, _CENTROIDS + 1)

    def _levels(self, indices: Array) -> Array:
        """The middle of each index's bin, in steps."""
        levels = indices.astype(np.float32)
        if self.kind != "midtread":
            levels = levels + (
                0.5 if self.kind == "midrise" else namespace(levels).sign(levels) / 2
            )
        return levels

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "step", geometric(0.01, 4096)


class _StepMap(Stage):
    """A midtread quantiser whose step depends on the place."""

    takes = (COEFFICIENTS,)
    gives = INTEGERS

    def _steps(self, notes: Notes) -> NDArray[Any]:
        raise NotImplementedError

    def forward(self, plane: Array, notes: Notes) -> Array:
        return to_integers(scalar.midtread(plane, self._steps(notes)))

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return plane.astype(np.float32) * like(self._steps(notes), plane, np.float32)


@dataclass(frozen=True)
class TableQuantize(_StepMap):
    """JPEG's tables on 8 x 8 blocks, at a `quality` (one, or one a channel) or times a `loss`
    factor.

    Parameters
    ----------
    quality : float or sequence of float
        From 1 to 100, or one for each channel. The default is 75.
    loss : float, optional
        In place of `quality`.
    """

    quality: float | Sequence[float] | None = None
    loss: float | None = None

    def __post_init__(self) -> None:
        if validate.at_most_one("TableQuantize", quality=self.quality, loss=self.loss) == "loss":
            self._set(loss=validate.number("loss", self.loss, 1e-4))
        else:
            self._set(quality=validate.qualities(75 if self.quality is None else self.quality))

    @property
    def _varied(self) -> str:  # type: ignore[override]
        return "loss" if self.loss else "quality"

    def _check_follows(self, transform: Stage | None) -> None:
        require_blocks(self, transform, 8)

    def _steps(self, notes: Notes) -> NDArray[Any]:
        chroma = notes.channels == 3 and notes.channel > 0
        make = tables.loss_table if self.loss else tables.jpeg_table
        table = tables_for(
            notes._each(self.loss or self.quality), lambda own: make(own, chroma=chroma)
        )
        return tiled(table, notes.shape)

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return ("loss", geometric(0.004, 64)) if self.loss else ("quality", QUALITIES)


@dataclass(frozen=True)
class SubbandQuantize(_StepMap):
    """A step for each wavelet band, `decay` times smaller at each coarser level.

    The finest bands' step is 2^((100 - quality) / 11); `quality` is one, or one a channel.

    Parameters
    ----------
    quality : float or sequence of float
        From 1 to 100, or one for each channel.
    decay : float
        From 0.1 to 1.
    """

    quality: float | Sequence[float] = 60
    decay: float = 0.85
    _varied = "quality"

    def __post_init__(self) -> None:
        self._set(
            quality=validate.qualities(self.quality),
            decay=validate.number("decay", self.decay, 0.1, 1),
        )

    def _check_follows(self, transform: Stage | None) -> None:
        if not isinstance(transform, Dwt):
            raise OptionError(f"SubbandQuantize needs Dwt before it, not {transform}")

    def _steps(self, notes: Notes) -> NDArray[Any]:
        assert isinstance(notes.transform, Dwt)
        finest = tables_for(notes._each(self.quality), lambda own: 2 ** ((100 - own) / 11))
        steps = np.empty((*finest.shape, *notes.shape), np.float32)
        for name, band in subbands(notes.shape, notes.transform.levels).items():
            level = int(name[2:]) + (name[:2] == "LL")
            steps[..., *band] = finest[..., None, None] * self.decay ** (level - 1)
        return steps

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "quality", QUALITIES


@dataclass(frozen=True)
class BitAllocation(_StepMap):
    """A square table of bits for each coefficient of a block. With none, it is dropped.

    A coefficient of b bits has 2^b - 1 levels over its range in the image, or three for one bit.

    Parameters
    ----------
    bits : table of int
        From 0 to 24, of the side of the transform's blocks.
    """

    bits: Sequence[Sequence[int]] = tuple(
        tuple(max(8 - u - v, 0) for v in range(8)) for u in range(8)
    )

    def __post_init__(self) -> None:
        table = np.array(self.bits, object)
        if table.ndim != 2 or table.shape[0] != table.shape[1]:
            raise OptionError("bits must be a square table")
        self._set(
            bits=tuple(tuple(validate.integer("bits", b, 0, 24) for b in row) for row in table)
        )

    def _check_follows(self, transform: Stage | None) -> None:
        require_blocks(self, transform, len(self.bits))

    def forward(self, plane: Array, notes: Notes) -> Array:
        side = len(self.bits)
        peaks = to_host(abs(to_tiles(plane, side, side)).max(axis=(-3, -2)))
        peaks = peaks.reshape(*plane.shape[:-2], side, side)
        notes.side["peaks"] = (np.ceil(peaks) + 1).astype(np.int32)
        return super().forward(plane, notes)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        if notes.side["peaks"].ndim != plane.ndim:
            raise CorruptError("the peaks are no table")
        return super().inverse(plane, notes)

    def _steps(self, notes: Notes) -> NDArray[Any]:
        bits = np.array(self.bits)
        return tiled(
            notes.side["peaks"] / np.where(bits, np.maximum(2.0 ** (bits - 1) - 0.5, 1.5), 0.5),
            notes.shape,
        )


@dataclass(frozen=True)
class LloydMax(Stage):
    """The `levels` values of least squared error for each channel, which the file stores.

    Parameters
    ----------
    levels : int
        From 1 to 4096.
    """

    levels: int = 16
    gives = INTEGERS

    def __post_init__(self) -> None:
        self._set(levels=validate.integer("levels", self.levels, 1, 4096))

    def forward(self, plane: Array, notes: Notes) -> Array:
        rows = plane.reshape(math.prod(plane.shape[:-2]), -1)
        values, indices = trained.fit_levels(rows, self.levels, 30)
        notes.side["values"] = to_host(values).reshape(*plane.shape[:-2], -1)
        return indices.reshape(plane.shape)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return look_up(notes.side["values"].reshape(*plane.shape[:-2], -1), plane)

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "levels", range(256, 0, -1)


@dataclass(frozen=True)
class Compand(Stage):
    """The "mu" or "a" law over each channel's range, then `levels` even steps to either side of 0.

    Parameters
    ----------
    levels : int
        Steps on each side of 0.
    law : {"mu", "a"}
        The companding law.
    """

    levels: int = 32
    law: str = "mu"
    _varied = "levels"
    gives = INTEGERS

    def __post_init__(self) -> None:
        validate.choice("law", self.law, ("mu", "a"))
        self._set(levels=validate.integer("levels", self.levels, 1, 1 << 20))

    def forward(self, plane: Array, notes: Notes) -> Array:
        peak = to_host(abs(plane).max(axis=(-2, -1)))
        peak = notes.side["peak"] = np.array(np.where(peak == 0, 1, peak), np.float32)
        companded = scalar.compress_amplitude(plane / per_image(peak, plane), self.law)
        return to_integers(scalar.midtread(companded * per_image(notes._each(self.levels), plane)))

    def inverse(self, plane: Array, notes: Notes) -> Array:
        companded = plane.astype(np.float32) / per_image(notes._each(self.levels), plane)
        return cast(
            Array,
            scalar.expand_amplitude(companded, self.law) * per_image(notes.side["peak"], plane),
        )

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "levels", range(4096, 0, -1)
