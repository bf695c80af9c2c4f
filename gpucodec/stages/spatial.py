"""Stages that go straight from pixels to integers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.entropy.runs import zigzag
from gpucodec.native import core
from gpucodec.quantize import feedback, scalar, tables, trained
from gpucodec.stages.base import INTEGERS, PIXELS, Notes, Scan, Stage, geometric
from gpucodec.stages.quantisers import QUALITIES, to_integers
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

    def __post_init__(self) -> None:
        each = [
            validate.integer("levels", n, 2, 65536) for n in np.array(self.levels, object).ravel()
        ]
        self._set(
            levels=tuple(each) if np.ndim(self.levels) else each[0], diffuse=bool(self.diffuse)
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        low = float(plane.min())
        notes.side["range"] = np.array([low, max(float(plane.max()), low + 1)], np.float32)
        low, high = notes.side["range"].tolist()
        return feedback.requantize(plane, notes.own(self.levels), low, high, diffuse=self.diffuse)[
            0
        ]

    def inverse(self, plane: Array, notes: Notes) -> Array:
        low, high = notes.side["range"].tolist()
        return cast(
            Array, plane.astype(np.float32) * ((high - low) / (notes.own(self.levels) - 1)) + low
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

    def __post_init__(self) -> None:
        self._set(
            size=validate.integer("size", self.size, 1, 65536),
            block=validate.integer("block", self.block, 1, 32),
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        tiles = to_tiles(plane, self.block, self.block)
        codebook = np.rint(to_host(trained.train_codebook(tiles, self.size))).astype(np.int16)
        notes.side["codebook"] = codebook = codebook[np.argsort(codebook.sum(1), kind="stable")]
        return trained.nearest_codeword(tiles, codebook)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        codebook = notes.side["codebook"].reshape(-1, self.block**2)
        validate.pixel_limit(
            (plane.size * self.block**2,),
            (notes.shape[0] + self.block) * (notes.shape[1] + self.block),
        )
        return from_tiles(
            like(codebook, plane, np.float32).take(plane, axis=0),
            self.block,
            self.block,
            notes.shape,
        )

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

    def __post_init__(self) -> None:
        number = predictor_number(self.predictor)
        self._set(
            step=validate.number("step", self.step, 1e-4),
            predictor="median" if number == 8 else number,
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        return feedback.dpcm(plane, self.step, self.predictor)[0]

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return feedback.run(
            core.dpcm, plane, predictor_number(self.predictor), self.step, decoding=True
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

    def __post_init__(self) -> None:
        self._set(step=validate.number("step", self.step, 1e-4))

    def forward(self, plane: Array, notes: Notes) -> Array:
        first = notes.side["first"] = np.rint(to_host(plane[:, 0])).astype(np.int16)
        return feedback.run(core.delta_modulate, plane, self.step, first_column=first)[0]

    def inverse(self, plane: Array, notes: Notes) -> Array:
        return feedback.run(
            core.delta_modulate, plane, self.step, decoding=True, first_column=notes.side["first"]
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

    def __post_init__(self) -> None:
        self._set(
            quality=validate.qualities(self.quality),
            levels=validate.integer("levels", self.levels, 1, 8),
        )

    def _table(self, model: Array, notes: Notes) -> Array:
        table = tables.jpeg_table(
            notes.own(self.quality), chroma=notes.channels == 3 and notes.channel > 0
        )
        return like(table.ravel(), model, np.float32)

    def _add_layer(self, base: Array, rows: Array, notes: Notes) -> Array:
        tiles = (rows.astype(np.float32) * self._table(rows, notes)).reshape(
            -(-base.shape[0] // 8), -1, 64
        )
        return (
            base
            + idct(from_tiles(tiles, 8, 8, (8 * len(tiles), 8 * tiles.shape[1])))[
                : base.shape[0], : base.shape[1]
            ]
        )

    @staticmethod
    def _expand(coarse: Any, shape: tuple[int, ...], model: Array) -> Array:
        return (
            namespace(model).zeros(shape, np.float32)
            if coarse is None
            else upsample(coarse, 2, shape)
        )

    def forward(self, plane: Array, notes: Notes) -> Array:
        pyramid = [plane]
        for _ in range(self.levels):
            pyramid.append(downsample(pyramid[-1], 2))
        layers, decoded = [], None
        for target in reversed(pyramid):
            base = self._expand(decoded, target.shape, plane)
            blocks = to_tiles(dct(pad_to(target - base, 8, 8)), 8, 8).reshape(-1, 64)
            layers.append(to_integers(scalar.midtread(blocks / self._table(plane, notes))))
            decoded = self._add_layer(base, layers[-1], notes)
        return namespace(plane).concatenate(layers)

    def inverse(self, plane: Array, notes: Notes) -> Array:
        decoded = None
        for level in range(self.levels, int(notes.hints.get("reduce", 0)) - 1, -1):
            height, width = shape = tuple(-(-side >> level) for side in notes.shape)
            count = -(-height // 8) * -(-width // 8)
            decoded, plane = (
                self._add_layer(self._expand(decoded, shape, plane), plane[:count], notes),
                plane[count:],
            )
        assert decoded is not None
        return decoded

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[float]]:
        return "quality", QUALITIES

    def _scan(self, shape: tuple[int, ...]) -> Scan:
        return Scan((64 * np.arange(shape[0])[:, None] + zigzag(8)).ravel(), 64)
