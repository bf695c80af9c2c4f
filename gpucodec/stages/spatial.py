"""Stages that go straight from pixels to integers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.entropy.runs import zigzag
from gpucodec.native import core
from gpucodec.quantize import feedback, scalar, tables, trained
from gpucodec.stages.base import (
    INTEGERS,
    PIXELS,
    Notes,
    Scan,
    Stage,
    geometric,
    per_image,
    tables_for,
)
from gpucodec.stages.quantisers import QUALITIES, look_up, to_integers
from gpucodec.transforms.blocks import dct, idct
from gpucodec.transforms.planes import from_tiles, pad_to, to_tiles
from gpucodec.transforms.prediction import predictor_number
from gpucodec.transforms.sampling import downsample, upsample
from gpucodec.typing import Array


class _Spatial(Stage):
    takes = (PIXELS,)
    gives = INTEGERS


@dataclass(frozen=True)
class Requantize(_Spatial):
    """Fewer levels (one number, or one a channel) over each channel's range, diffused if asked.

    Parameters
    ----------
    levels : int or sequence of int
        From 2 to 65536.
    diffuse : bool
        Spread each error by Floyd and Steinberg's weights.
    """

    levels: int | Sequence[int] = 32
    diffuse: bool = False
    _varied = "levels"

    def __post_init__(self) -> None:
        each = [
            validate.integer("levels", n, 2, 65536) for n in np.array(self.levels, object).ravel()
        ]
        self._set(
            levels=tuple(each) if np.ndim(self.levels) else each[0], diffuse=bool(self.diffuse)
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        ends = [plane.min(axis=(-2, -1)), plane.max(axis=(-2, -1))]
        low, high = to_host(namespace(plane).stack(ends)).astype(np.float64)
        notes.side["range"] = np.stack([low, np.maximum(high, low + 1)], -1).astype(np.float32)
        top, (low, step) = notes._each(self.levels) - 1, self._grid(plane, notes)
        steps = (plane - low) / step
        if self.diffuse:
            return feedback.run(core.diffuse, steps, top)[0]
        return namespace(plane).minimum(steps + 0.5, per_image(top, plane)).astype(np.int32)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        low, step = self._grid(plane, notes)
        return cast(Array, plane.astype(np.float32) * step + low)

    def _grid(self, plane: Array, notes: Notes) -> tuple[Any, Any]:
        """The first level, and the step to the next."""
        low, high = notes.side["range"].astype(np.float64).T
        return per_image(low, plane), per_image(
            (high - low) / (notes._each(self.levels) - 1), plane
        )

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "levels", sorted({round(levels) for levels in geometric(2, 512, 128)}, reverse=True)


@dataclass(frozen=True)
class VectorQuantize(_Spatial):
    """Each `block` x `block` tile as an entry of a codebook of `size`, which the file stores.

    Parameters
    ----------
    size : int
        Entries, up to 65536.
    block : int
        The side of a tile, up to 32.
    """

    size: int = 256
    block: int = 4
    _varied, _leading = "size", "codebook"

    def __post_init__(self) -> None:
        self._set(
            size=validate.integer("size", self.size, 1, 65536),
            block=validate.integer("block", self.block, 1, 32),
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        tiles = to_tiles(plane, self.block, self.block)
        stack, length = plane.shape[:-2], self.block**2
        rows = tiles.reshape(math.prod(stack), -1, length)
        sizes = np.broadcast_to(notes._each(self.size), len(rows))
        books = np.rint(to_host(trained.fit_books(rows, sizes))).astype(np.int16)
        totals = np.where(np.arange(books.shape[1]) < sizes[:, None], books.sum(2), np.inf)
        books = np.take_along_axis(books, np.argsort(totals, 1, kind="stable")[..., None], 1)
        notes.side["codebook"] = books.reshape(*stack, -1, length)
        return trained.nearest_in_books(rows, like(books, rows), sizes).reshape(tiles.shape[:-1])

    def inverse(self, plane: Array, notes: Notes) -> Array:
        validate.pixel_limit(
            (math.prod(plane.shape[-2:]) * self.block**2,),
            (notes.shape[0] + self.block) * (notes.shape[1] + self.block),
        )
        books = notes.side["codebook"].reshape(*plane.shape[:-2], -1, self.block**2)
        return from_tiles(look_up(books, plane), self.block, self.block, notes.shape)

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[int]]:
        return "size", sorted({round(size) for size in geometric(1, 2048, 96)}, reverse=True)


@dataclass(frozen=True)
class Dpcm(_Spatial):
    """Quantises the error of a predictor (1 to 7, or "median") that sees decoded neighbours.

    Parameters
    ----------
    step : float
        On the scale of 8-bit samples.
    predictor : int or "median"
        See `transforms.predict`.
    """

    step: float = 8
    predictor: int | str = "median"
    _varied = "step"

    def __post_init__(self) -> None:
        number = predictor_number(self.predictor)
        self._set(
            step=validate.number("step", self.step, 1e-4),
            predictor="median" if number == 8 else number,
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        return feedback.run(
            core.dpcm, plane, predictor_number(self.predictor), notes._each(self.step)
        )[0]

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return feedback.run(
            core.dpcm,
            plane,
            predictor_number(self.predictor),
            notes._each(self.step),
            decoding=True,
        )[1]

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "step", geometric(0.01, 256)


@dataclass(frozen=True)
class Delta(_Spatial):
    """Delta modulation: one bit says `step` up or down. The file stores each row's first sample.

    Parameters
    ----------
    step : float
        On the scale of 8-bit samples; 5 to 7 suits most images.
    """

    step: float = 6
    _varied = "step"

    def __post_init__(self) -> None:
        self._set(step=validate.number("step", self.step, 1e-4))

    def forward(self, plane: Array, notes: Notes) -> Array:
        first = notes.side["first"] = np.rint(to_host(plane[..., 0])).astype(np.int16)
        return feedback.run(core.delta_modulate, plane, notes._each(self.step), first_column=first)[
            0
        ]

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return feedback.run(
            core.delta_modulate,
            plane,
            notes._each(self.step),
            decoding=True,
            first_column=notes.side["first"],
        )[1]

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "step", [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 32]


@dataclass(frozen=True)
class Hierarchical(_Spatial):
    """JPEG's hierarchical mode: the image at 1 / 2^levels, then each doubling's difference from the
    expanded decoded image, all by 8 x 8 DCT. `decode(reduce=k)` stops at a layer.

    It gives a row for each block, coarse layers first.

    Parameters
    ----------
    quality : float or sequence of float
        From 1 to 100, or one for each channel.
    levels : int
        Doublings, from 1 to 8.
    """

    quality: float | Sequence[float] = 75
    levels: int = 2
    _varied = "quality"

    def __post_init__(self) -> None:
        self._set(
            quality=validate.qualities(self.quality),
            levels=validate.integer("levels", self.levels, 1, 8),
        )

    def _table(self, model: Array, notes: Notes) -> Array:
        chroma = notes.channels == 3 and notes.channel > 0
        table = tables_for(
            notes._each(self.quality), lambda own: tables.jpeg_table(own, chroma=chroma)
        )
        return like(table.reshape(*table.shape[:-2], 1, 64), model, np.float32)

    def _add_layer(self, base: Array, rows: Array, notes: Notes) -> Array:
        *stack, height, width = base.shape
        tiles = (rows.astype(np.float32) * self._table(rows, notes)).reshape(
            *stack, -(-height // 8), -1, 64
        )
        whole = 8 * tiles.shape[-3], 8 * tiles.shape[-2]
        return cast(Array, base + idct(from_tiles(tiles, 8, 8, whole))[..., :height, :width])

    @staticmethod
    def _expand(coarse: Any, shape: tuple[int, ...], model: Array) -> Array:
        return (
            namespace(model).zeros((*model.shape[:-2], *shape), np.float32)
            if coarse is None
            else upsample(coarse, 2, shape)
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        pyramid = [plane]
        for _ in range(self.levels):
            pyramid.append(downsample(pyramid[-1], 2))
        layers, decoded = [], None
        for target in reversed(pyramid):
            base = self._expand(decoded, target.shape[-2:], plane)
            blocks = to_tiles(dct(pad_to(target - base, 8, 8)), 8, 8).reshape(
                *plane.shape[:-2], -1, 64
            )
            layers.append(to_integers(scalar.midtread(blocks / self._table(plane, notes))))
            decoded = self._add_layer(base, layers[-1], notes)
        return namespace(plane).concatenate(layers, axis=-2)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        decoded = None
        for level in range(self.levels, int(notes.hints.get("reduce", 0)) - 1, -1):
            height, width = shape = tuple(-(-side >> level) for side in notes.shape)
            count = -(-height // 8) * -(-width // 8)
            decoded, plane = (
                self._add_layer(self._expand(decoded, shape, plane), plane[..., :count, :], notes),
                plane[..., count:, :],
            )
        assert decoded is not None
        return decoded

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "quality", QUALITIES

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        return Scan((64 * np.arange(shape[0])[:, None] + zigzag(8)).ravel(), 64)
