"""Stages that round each sample or coefficient by itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.errors import OptionError
from gpucodec.quantize import scalar, tables, trained
from gpucodec.quantize.masks import tiled
from gpucodec.stages.base import COEFFICIENTS, INTEGERS, Notes, Stage, geometric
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

    def __post_init__(self) -> None:
        validate.choice("kind", self.kind, ("midtread", "midrise", "dead-zone"))
        self._set(
            step=None if self.step is None else validate.number("step", self.step, 1e-4),
            centroids=bool(self.centroids),
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        if self.step is None:
            notes.side["step"] = np.array(min(notes.hints.get("step", 1), 6e4), np.float16)
        step = self.step or float(notes.side["step"])
        if self.kind == "midrise":
            indices = to_integers(scalar.midrise(plane, step) - 0.5)
        else:
            indices = to_integers(
                (scalar.midtread if self.kind == "midtread" else scalar.dead_zone)(plane, step)
            )
        if self.centroids:
            levels, bins = self._levels(indices)
            sizes, means = map(
                to_host,
                scalar.centroids(plane / step * namespace(plane).sign(levels) - abs(levels), bins),
            )
            notes.side["shifts"] = np.zeros(_CENTROIDS + 1, np.float16)
            notes.side["shifts"][sizes] = means
        return indices

    def inverse(self, plane: Array, notes: Notes) -> Array:
        levels, bins = self._levels(plane)
        if self.centroids:
            levels = levels + namespace(plane).sign(levels) * like(
                notes.side["shifts"], levels
            ).take(bins)
        return levels * (self.step or float(notes.side["step"]))

    def _levels(self, indices: Array) -> tuple[Array, Array]:
        """The middle of each index's bin, in steps, and the number of its magnitude."""
        levels = indices.astype(np.float32)
        if self.kind != "midtread":
            levels = levels + (
                0.5 if self.kind == "midrise" else namespace(levels).sign(levels) / 2
            )
        return levels, abs(levels).clip(0, _CENTROIDS).astype(np.int32)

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

    def _check_follows(self, transform: Stage | None) -> None:
        require_blocks(self, transform, 8)

    def _steps(self, notes: Notes) -> NDArray[Any]:
        chroma = notes.channels == 3 and notes.channel > 0
        table = (
            tables.loss_table(self.loss, chroma=chroma)
            if self.loss
            else tables.jpeg_table(notes.own(self.quality or 0), chroma=chroma)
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
        steps = np.empty(notes.shape, np.float32)
        for name, band in subbands(notes.shape, notes.transform.levels).items():
            level = int(name[2:]) + (name[:2] == "LL")
            steps[band] = 2 ** ((100 - notes.own(self.quality)) / 11) * self.decay ** (level - 1)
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
        peaks = to_host(abs(to_tiles(plane, side, side)).max(axis=(0, 1))).reshape(side, side)
        notes.side["peaks"] = (np.ceil(peaks) + 1).astype(np.int32)
        return super().forward(plane, notes)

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
        values, indices = trained.lloyd_max(plane, self.levels, 30)
        notes.side["values"] = to_host(values)
        return indices

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return like(notes.side["values"], plane, np.float32).take(plane)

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
    gives = INTEGERS

    def __post_init__(self) -> None:
        validate.choice("law", self.law, ("mu", "a"))
        self._set(levels=validate.integer("levels", self.levels, 1, 1 << 20))

    def forward(self, plane: Array, notes: Notes) -> Array:
        peak = notes.side["peak"] = np.array(float(abs(plane).max()) or 1, np.float32)
        return to_integers(
            scalar.midtread(scalar.compress_amplitude(plane / float(peak), self.law) * self.levels)
        )

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return scalar.expand_amplitude(plane.astype(np.float32) / self.levels, self.law) * float(
            notes.side["peak"]
        )

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "levels", range(4096, 0, -1)
