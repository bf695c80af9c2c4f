"""Stages from pixels to coefficients."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.entropy.runs import zigzag
from gpucodec.errors import CorruptError
from gpucodec.stages.base import COEFFICIENTS, PIXELS, Notes, Scan, Stage
from gpucodec.transforms import blocks, lowrank, matrices, wavelets
from gpucodec.transforms.planes import from_tiles, pad_to, tile_shape, to_tiles
from gpucodec.typing import Array


@dataclass(frozen=True)
class BlockTransform(Stage):
    """On tiles of side `block`, or on the whole plane for None.

    Edges are repeated to fill tiles.
    """

    block: int | None = 8
    takes = (PIXELS,)
    gives = COEFFICIENTS
    _matrix: ClassVar[Callable[[int], Any]]

    def __post_init__(self) -> None:
        if self.block is not None:
            self._set(block=validate.integer("block", self.block, 1, 1024))

    def forward(self, plane: Array, notes: Notes) -> Array:
        return blocks.block_transform(
            pad_to(plane, *tile_shape(self.block, plane.shape)), type(self)._matrix, self.block
        )

    def inverse(self, plane: Array, notes: Notes) -> Array:
        height, width = notes.shape
        return blocks.block_transform(plane, type(self)._matrix, self.block, inverse=True)[
            :height, :width
        ]

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        rows, columns = tile_shape(self.block, shape)
        positions = to_tiles(np.arange(shape[0] * shape[1]).reshape(shape), rows, columns)
        order = positions.take(zigzag(rows, columns), axis=-1).ravel()
        return Scan(order, rows * columns, True) if self.block else Scan(order)


@dataclass(frozen=True)
class Dct(BlockTransform):
    """The DCT on tiles of side `block`, or on the whole image for None.

    Parameters
    ----------
    block : int or None
        The side of a tile, up to 1024.
    """

    _matrix = matrices.dct_matrix


@dataclass(frozen=True)
class Wht(BlockTransform):
    """The Walsh-Hadamard transform on tiles of side `block`, or on the whole image for None.

    Parameters
    ----------
    block : int or None
        The side of a tile, up to 1024.
    """

    _matrix = matrices.wht_matrix


@dataclass(frozen=True)
class Dft(BlockTransform):
    """The Fourier transform, as cosines and sines, on tiles of side `block` or the whole image.

    Parameters
    ----------
    block : int or None
        The side of a tile, up to 1024.
    """

    _matrix = matrices.real_dft_matrix


@dataclass(frozen=True)
class Dwt(Stage):
    """A wavelet of `transforms.dwt`, on the whole image.

    Parameters
    ----------
    wavelet : str
        "cdf97", "cdf53", "haar" or "db4".
    levels : int
        From 1 to 16.
    """

    wavelet: str = "cdf97"
    levels: int = 5
    takes = (PIXELS,)
    gives = COEFFICIENTS

    def __post_init__(self) -> None:
        validate.choice("wavelet", self.wavelet, wavelets.SCHEMES)
        self._set(levels=validate.integer("levels", self.levels, 1, 16))

    def forward(self, plane: Array, notes: Notes) -> Array:
        return wavelets.dwt(plane, self.wavelet, self.levels)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return wavelets.idwt(plane, self.wavelet, self.levels)

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        positions = np.arange(shape[0] * shape[1]).reshape(shape)
        bands = wavelets.subbands(shape, self.levels).items()
        # Vertical edges line up down the columns of the HL bands.
        return Scan(
            np.concatenate(
                [positions[band].ravel("F" if name[:2] == "HL" else "C") for name, band in bands]
            )
        )


def _hint_step(notes: Notes, lost_energy: float, count: int) -> None:
    """Suggest the step that adds 2% to the error of dropping what was dropped."""
    notes.hints["step"] = max(0.5, (12 * 0.02 * max(lost_energy, 0) / count) ** 0.5)


@dataclass(frozen=True)
class Klt(Stage):
    """Tiles on the leading eigenvectors of their covariance, which the file stores.

    It gives a row for each component.

    Parameters
    ----------
    components : int
        How many to keep, up to the samples in a tile.
    block : int
        The side of a tile, up to 32.
    """

    components: int = 16
    block: int = 8
    takes = (PIXELS,)
    gives = COEFFICIENTS

    def __post_init__(self) -> None:
        block = validate.integer("block", self.block, 1, 32)
        self._set(
            block=block, components=validate.integer("components", self.components, 1, block**2)
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        if not notes.cache:
            notes.cache["klt"] = blocks.klt(plane, self.block)
        _, basis, mean, _ = notes.cache["klt"]
        rows = to_host(basis[: self.components]).reshape(self.components, -1)
        notes.side["basis"] = np.rint(127 * rows / abs(rows).max(1, keepdims=True)).astype(np.int8)
        notes.side["mean"] = np.rint(to_host(mean).ravel()).astype(np.int16)
        vectors = to_tiles(plane, self.block, self.block).reshape(-1, self.block**2) - like(
            notes.side["mean"], plane
        )
        # Rounding has bent the basis a little; its pseudo-inverse makes up for that.
        out = like(np.linalg.pinv(self._basis(notes).T), plane) @ vectors.T
        _hint_step(
            notes,
            float((notes.cache["klt"].coefficients[..., self.components :] ** 2).sum()),
            out.size,
        )
        return cast(Array, out)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        tiles = math.prod(-(-side // self.block) for side in notes.shape)
        if plane.shape[1] != tiles or notes.side["basis"].shape[1:] != (self.block**2,):
            raise CorruptError("the components do not fit the picture")
        vectors = plane.T @ like(self._basis(notes), plane) + like(notes.side["mean"], plane)
        grid = vectors.reshape(-(-notes.shape[0] // self.block), -1, self.block**2)
        return from_tiles(grid, self.block, self.block, notes.shape)

    @staticmethod
    def _basis(notes: Notes) -> Array:
        rows = notes.side["basis"].astype(np.float64)
        return cast(Array, rows / np.linalg.norm(rows, axis=1, keepdims=True))

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "components", range(self.block**2, 0, -1)

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        return Scan()


@dataclass(frozen=True)
class LowRank(Stage):
    """The rank-k truncation of pixels or coefficients, as k rows of m + n numbers.

    Both vectors are multiplied by their singular value, so that one step suits them all.

    Parameters
    ----------
    rank : int
        The terms kept for each channel.
    """

    rank: int = 32
    gives = COEFFICIENTS

    def __post_init__(self) -> None:
        self._set(rank=validate.integer("rank", self.rank, 1))

    def forward(self, plane: Array, notes: Notes) -> Array:
        if notes.cache.get("rank", 0) < self.rank:
            notes.cache.update(rank=self.rank, svd=lowrank.svd(plane, self.rank))
        u, s, vt = notes.cache["svd"]
        values = notes.side["values"] = to_host(s[: self.rank])
        out = (
            namespace(plane).concatenate([u.T[: self.rank], vt[: self.rank]], axis=1)
            * s[: self.rank, None]
        )
        _hint_step(
            notes,
            float((plane.astype(np.float64) ** 2).sum())
            - float((values.astype(np.float64) ** 2).sum()),
            out.size,
        )
        return cast(Array, out)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        height, values = notes.shape[0], notes.side["values"]
        if plane.shape[1] != sum(notes.shape) or values.shape != plane.shape[:1]:
            raise CorruptError("the singular vectors do not fit the picture")
        return plane[:, :height].T @ (
            plane[:, height:] / like(np.maximum(values, 1e-3)[:, None], plane)
        )

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "rank", range(min(shape[:2]), 0, -1)

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        return Scan()
