"""The encoders that write standard JPEG files."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import on_gpu
from gpucodec.backends.protocol import PLAIN, YCBCR, Blocks, Frame, Worker
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.jpeg import encoder, markers
from gpucodec.errors import CodecError, OptionError, UnsupportedError
from gpucodec.metrics.distortion import decibels, mean_squares
from gpucodec.native import core
from gpucodec.quantize.tables import jpeg_table
from gpucodec.transforms.sampling import SUBSAMPLINGS
from gpucodec.typing import Array, ArrayLike

# A search for a PSNR starts near 38 dB, where one point of quality is about a quarter of a decibel.
_FIRST_QUALITY, _DB_PER_QUALITY = 85, 0.25
_WINDOW = 0.1  # Decibels over the target that end it: less than one point gives.
_NO_COEFFICIENTS = np.empty(0, np.int16)
_MOST_SIDE = 65500  # libjpeg's limit, a little under the format's.


@dataclass(frozen=True)
class Jpeg(Codec):
    """Standard JFIF files, with the same coefficients as Pillow's, for uint8 grey or RGB.

    Parameters
    ----------
    quality : int or sequence of int, optional
        From 1 to 100, or one each for Y, Cb and Cr. The default is 90.
    subsampling : {"4:4:4", "4:2:2", "4:2:0", "4:1:1", "4:4:0"}, optional
        The default is "4:2:0"; under `psnr`, "4:4:4" for an image that needs it.
    optimize : bool
        Fit the Huffman tables to the image.
    progressive : bool
        Use spectral selection and successive approximation, with fitted tables.
    psnr : float, optional
        In place of `quality`: the least PSNR of the decoded image, in dB.
    tables : array_like, optional
        In place of `quality`: one to three quantisation tables of 64 steps from 1 to 255, in
        natural order. The last serves the components that remain.
    restart_interval : int
        MCUs between restart markers; 0 for none.
    """

    quality: int | Sequence[int] | None = None
    subsampling: str | None = None
    optimize: bool = False
    progressive: bool = False
    _: KW_ONLY
    psnr: float | None = None
    tables: ArrayLike | None = None
    restart_interval: int = 0

    def __post_init__(self) -> None:
        given = validate.at_most_one(
            "Jpeg", quality=self.quality, psnr=self.psnr, tables=self.tables
        )
        if given == "psnr":
            self._set(psnr=validate.positive("psnr", self.psnr))
        elif given == "tables":
            self._set(tables=_checked_tables(self.tables))
        else:
            quality = np.array(validate.qualities(self.quality if given else 90))
            if (quality % 1).any():
                raise OptionError(f"a JPEG's quality must be a whole number, not {self.quality!r}")
            self._set(quality=tuple(map(int, quality)) if quality.ndim else int(quality))
        if self.subsampling is not None:
            validate.choice("subsampling", self.subsampling, SUBSAMPLINGS)
        elif given != "psnr":
            self._set(subsampling="4:2:0")
        self._set(optimize=bool(self.optimize), progressive=bool(self.progressive))
        self._set(
            restart_interval=validate.integer("restart_interval", self.restart_interval, 0, 65535)
        )

    @property
    def _style(self) -> encoder.Style:
        return encoder.Style(self.optimize, self.progressive, self.restart_interval)

    def _native(self) -> core.Encoder | None:
        if self.psnr is not None:
            return None
        grey, colour = (_steps(channels, self.quality, self.tables) for channels in (1, 3))
        return core.JpegEncoder(grey, colour, SUBSAMPLINGS[str(self.subsampling)], self._style)

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        images, plans, coefficients = self._transform(worker, sources)
        measured: list[float | None] = [None] * len(images)
        if measure:
            errors = mean_squares(images, worker.jpeg_inverse(plans, coefficients))
            measured = [decibels(255, error) for error in errors]
        contents = []
        for source, plan, own in zip(sources, plans, worker.fetch(coefficients), strict=True):
            segments = b""
            if source.header.chunks:
                with validate.naming(source.label):
                    segments = encoder.metadata_segments(source.header.chunks)
            flags = markers.CHANNEL_AXIS * (source.header.shape[2:] == (1,))
            contents.append(((*plan[:3], own), segments, flags))
        return list(map(Encoded, core.write_jpegs(contents, self._style, worker.threads), measured))

    def _transform(
        self, worker: Worker, sources: Sequence[Source]
    ) -> tuple[Sequence[Array], list[Blocks], Sequence[Array]]:
        """The images and their coefficients, on the worker's device, and their plans between."""
        known: dict[object, Blocks] = {}
        plans = []
        for source in sources:
            shape, dtype, _ = source.header
            if (model := known.get((shape[2:], dtype))) and max(shape) <= _MOST_SIDE:
                plans.append(Blocks(Frame(shape[0], shape[1], model.frame.sampling), *model[1:]))
                continue
            with validate.naming(source.label):
                _check_fits(source, "JPEG", ("uint8",), (1, 3))
                plan = _plan(
                    source.header.shape3, self.subsampling, self.quality or 90, self.tables
                )
            plans.append(known.setdefault((shape[2:], dtype), plan))
        images = worker.load([source.pixels for source in sources])
        if self.psnr is not None:
            plans = self._search(worker, sources, list(images), self.psnr)
        return images, plans, worker.jpeg_forward(images, plans)

    def _search(
        self, worker: Worker, sources: Sequence[Source], images: Sequence[Array], psnr: float
    ) -> list[Blocks]:
        def start() -> core.Search:  # Settings are negated qualities.
            return core.Search(-100, -1, -_FIRST_QUALITY, _DB_PER_QUALITY, _WINDOW, _WINDOW)

        allowed = 2 * core.log2(255) - (psnr + core.SPARE_DB) / core.DB_PER_OCTAVE
        searches = {i: start() for i in range(len(images))}
        layouts = [self.subsampling] * len(images)
        plans: dict[int, Blocks] = {}
        while searches:
            plans |= {
                i: _plan(images[i].shape, layouts[i], -s.setting, None) for i, s in searches.items()
            }
            own, tried = [images[i] for i in searches], [plans[i] for i in searches]
            errors = mean_squares(own, worker.jpeg_inverse(tried, worker.jpeg_forward(own, tried)))
            for (i, search), error in zip(list(searches.items()), errors, strict=True):
                margin = (allowed - core.log2(error)) * core.DB_PER_OCTAVE if error else math.inf
                if not search.report(margin):
                    continue
                del searches[i]
                if search.impossible and layouts[i] is None:
                    searches[i], layouts[i] = start(), "4:4:4"
                elif search.impossible:
                    with validate.naming(sources[i].label):
                        raise CodecError(
                            f"psnr={psnr:g} cannot be met: JPEG at quality 100 and "
                            f"{layouts[i]} reaches {psnr + margin:.2f} dB"
                        )
        return [plans[i] for i in range(len(images))]


@dataclass(frozen=True)
class LosslessJpeg(Codec):
    """Standard lossless JPEG, for one to four channels of uint8, uint16 or int16. Runs on the host.

    Parameters
    ----------
    predictor : int
        From 1 to 7: A, B, C, A+B-C, A+(B-C)/2, B+(A-C)/2 or (A+B)/2, for the samples to the left
        (A), above (B) and above left (C).
    precision : int, optional
        Bits a sample: 2 to 8 for uint8, and 9 to 16 otherwise. The default is the type's width.
    """

    predictor: int = 1
    precision: int | None = None

    def __post_init__(self) -> None:
        self._set(predictor=validate.integer("predictor", self.predictor, 1, 7))
        if self.precision is not None:
            self._set(precision=validate.integer("precision", self.precision, 2, 16))

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        images = [source.pixels for source in sources]
        if any(map(on_gpu, images)):
            images = worker.fetch(worker.load(images))

        def write(i: int) -> Encoded:
            image, header = images[i], sources[i].header
            with validate.naming(sources[i].label):
                _check_fits(sources[i], "lossless JPEG", ("uint8", "uint16", "int16"), (1, 2, 3, 4))
                samples = np.ascontiguousarray(image.astype(np.uint16, copy=False))
                precision = self.precision or 8 * image.itemsize
                if (precision > 8) != (image.itemsize > 1) or int(samples.max()) >> precision:
                    raise CodecError(
                        f"precision={precision} does not suit {image.dtype} samples from "
                        f"{image.min()} to {image.max()}"
                    )
                flags = markers.CHANNEL_AXIS * (header.shape[2:] == (1,)) | markers.SIGNED * (
                    image.dtype == np.int16
                )
                segments = encoder.metadata_segments(header.chunks)
            file = core.write_lossless_jpeg(samples, precision, self.predictor, segments, flags)
            return Encoded(file, math.inf)

        return parallel_map(write, range(len(sources)), worker.threads)


def _check_fits(source: Source, name: str, dtypes: Sequence[str], counts: Sequence[int]) -> None:
    height, width, channels = source.header.shape3
    if source.header.dtype not in dtypes:
        raise UnsupportedError(
            f"{name} holds {' or '.join(dtypes)} samples, not {source.header.dtype}: depth "
            "would be lost"
        )
    if channels not in counts:
        raise UnsupportedError(
            f"{name} holds {' or '.join(map(str, counts))} channels, not {channels}: alpha or "
            "bands would be lost"
        )
    if max(height, width) > _MOST_SIDE:
        raise UnsupportedError(
            f"{name} holds sides of up to {_MOST_SIDE} pixels, not {max(height, width)}"
        )


def _checked_tables(value: Any) -> tuple[tuple[int, ...], ...]:
    try:
        tables = np.array(value, np.float64).reshape(-1, 64)
    except (TypeError, ValueError):
        tables = np.empty((0, 64))
    if not (1 <= len(tables) <= 3 and np.isin(tables, range(1, 256)).all()):
        raise OptionError("tables must be one to three tables of 64 whole numbers from 1 to 255")
    return tuple(map(tuple, tables.astype(int).tolist()))


@lru_cache(256)
def _quantisation_tables(channels: int, quality: Any, tables: Any) -> NDArray[np.uint16]:
    if tables:
        return np.array([*tables, tables[-1], tables[-1]][:channels], np.uint16)
    if channels == 1 and isinstance(quality, tuple) and len(quality) == 3:
        quality = quality[0]
    qualities = validate.per_channel(quality, channels)
    return np.array([jpeg_table(q, chroma=c > 0).ravel() for c, q in enumerate(qualities)])


def _steps(channels: int, quality: Any, tables: Any) -> bytes:
    """Empty if the qualities do not suit so many channels."""
    try:
        return _quantisation_tables(channels, quality, tables).astype(np.uint8).tobytes()
    except OptionError:
        return b""


def _plan(
    shape: tuple[int, int, int], subsampling: str | None, quality: Any, tables: Any
) -> Blocks:
    height, width, channels = shape
    sampling = (
        ((1, 1),) if channels == 1 else (SUBSAMPLINGS[subsampling or "4:2:0"], (1, 1), (1, 1))
    )
    return Blocks(
        Frame(height, width, sampling),
        _quantisation_tables(channels, quality, tables),
        PLAIN if channels == 1 else YCBCR,
        _NO_COEFFICIENTS,
    )
