"""Stages from pixels to coefficients."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, precise_type, to_host
from gpucodec.entropy.runs import zigzag
from gpucodec.errors import CorruptError
from gpucodec.stages.base import COEFFICIENTS, PIXELS, Notes, Scan, Stage, sums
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
            ..., :height, :width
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


def _hint_step(notes: Notes, lost_energy: Any, count: Any) -> None:
    """Suggest the step that adds 2% to the error of dropping what was dropped."""
    notes.hints["step"] = np.maximum(0.5, (12 * 0.02 * np.maximum(lost_energy, 0) / count) ** 0.5)


def _in_use(counts: Any, most: int) -> NDArray[np.bool_]:
    """Of so many rows: the first of them, up to a count for all images or for each."""
    return np.asarray(np.arange(most) < np.asarray(counts)[..., None])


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
    _varied, _leading = "components", "basis"
    takes = (PIXELS,)
    gives = COEFFICIENTS

    def __post_init__(self) -> None:
        block = validate.integer("block", self.block, 1, 32)
        self._set(
            block=block, components=validate.integer("components", self.components, 1, block**2)
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        stack, size, counts = plane.shape[:-2], self.block**2, notes._each(self.components)
        if not notes.cache:
            coefficients, basis, mean, _ = blocks.klt(plane, self.block)
            energies = (coefficients.reshape(*stack, -1, size) ** 2).sum(axis=-2)
            notes.cache["klt"] = list(map(to_host, (basis, mean, energies)))
        basis, mean, energies = notes.cache["klt"]
        rows = basis.reshape(*stack, size, size)[..., : np.max(counts), :]
        rows = np.rint(127 * rows / abs(rows).max(-1, keepdims=True))
        notes.side["basis"] = (rows * _in_use(counts, np.max(counts))[..., None]).astype(np.int8)
        notes.side["mean"] = np.rint(mean.reshape(*stack, size)).astype(np.int16)
        vectors = to_tiles(plane, self.block, self.block).reshape(*stack, -1, size)
        vectors = vectors - like(notes.side["mean"][..., None, :], plane)
        # Rounding has bent the basis a little; its pseudo-inverse makes up for that.
        basis = self._basis(notes)
        unused = np.eye(basis.shape[-2]) * ~basis.any(-1, keepdims=True)
        inverse = np.linalg.solve(basis @ basis.swapaxes(-1, -2) + unused, basis)
        lost = (energies * ~_in_use(counts, size)).sum(-1, np.float64)
        _hint_step(notes, lost, counts * vectors.shape[-2])
        return like(inverse, plane) @ vectors.swapaxes(-1, -2)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        stack, size = plane.shape[:-2], self.block**2
        tiles = math.prod(-(-side // self.block) for side in notes.shape)
        if plane.shape[-1] != tiles or notes.side["basis"].shape != (*plane.shape[:-1], size):
            raise CorruptError("the components do not fit the picture")
        mean = like(notes.side["mean"].reshape(*stack, 1, size), plane)
        vectors = plane.swapaxes(-1, -2) @ like(self._basis(notes), plane) + mean
        grid = vectors.reshape(*stack, -(-notes.shape[0] // self.block), -1, size)
        return from_tiles(grid, self.block, self.block, notes.shape)

    @staticmethod
    def _basis(notes: Notes) -> Array:
        rows = notes.side["basis"].astype(np.float64)
        return cast(Array, rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-99))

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
    _varied, _leading = "rank", "values"
    gives = COEFFICIENTS

    def __post_init__(self) -> None:
        self._set(rank=validate.integer("rank", self.rank, 1))

    def forward(self, plane: Array, notes: Notes) -> Array:
        ranks = notes._each(self.rank)
        most = int(np.max(ranks))
        if notes.cache.get("rank", 0) < most:
            # Under a search, no image's terms may depend on the ranks that the others try.
            found = min(plane.shape[-2:]) if notes._values is not None else most
            u, s, vt = lowrank.svd(plane, found)
            vectors = namespace(plane).concatenate([u.swapaxes(-1, -2), vt], axis=-1)
            energy = to_host(sums(plane.astype(precise_type(plane)) ** 2))
            notes.cache.update(rank=found, svd=(vectors, to_host(s), energy))
        vectors, values, energy = notes.cache["svd"]
        values = values[..., :most]
        used = _in_use(ranks, values.shape[-1])
        notes.side["values"] = values = values * used
        lost = energy - (values.astype(np.float64) ** 2).sum(-1)
        _hint_step(notes, lost, used.sum(-1) * vectors.shape[-1])
        return cast(Array, vectors[..., :most, :] * like(values[..., None], plane))

    def inverse(self, plane: Array, notes: Notes) -> Array:
        height, values = notes.shape[0], notes.side["values"]
        if plane.shape[-1] != sum(notes.shape) or values.shape != plane.shape[:-1]:
            raise CorruptError("the singular vectors do not fit the picture")
        right = plane[..., height:] / like(np.maximum(values, 1e-3)[..., None], plane)
        return plane[..., :height].swapaxes(-1, -2) @ right

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "rank", range(min(shape[:2]), 0, -1)

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        return Scan()
