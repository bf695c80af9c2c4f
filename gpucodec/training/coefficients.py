"""JPEG's DCT coefficients as training data: read in batches, and written back."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from gpucodec import api, validate
from gpucodec.api import fused, windows
from gpucodec.api.opened import Opened
from gpucodec.backends.arrays import namespace, to_host
from gpucodec.backends.protocol import PLAIN, YCBCR, Backend, Blocks, Frame, Worker
from gpucodec.backends.scopes import where_it_lives
from gpucodec.backends.threads import parallel_map, thread_count
from gpucodec.codecs.base import Source
from gpucodec.codecs.blob import Blob, Labels, Numbered, open_blob
from gpucodec.codecs.jpeg import encoder
from gpucodec.codecs.jpeg.codec import Jpeg
from gpucodec.entropy.runs import zigzag
from gpucodec.errors import CodecError, OptionError
from gpucodec.training.edited_blocks import ALL_FREQUENCIES, BlockImage, Box, edited
from gpucodec.training.resized_blocks import BlockForm, ResizedBlocks, grids_of, resized_blocks
from gpucodec.typing import Array, ArrayLike, Buffer
from gpucodec.validate import MAX_PIXELS

_COLOURS = ("RGB", "YCbCr", "CMYK", "YCCK")
_cached_jpeg = lru_cache(16)(Jpeg)


class Options(TypedDict, total=False):
    """The keyword arguments of `coefficients`."""

    threads: int | None
    dequantize: bool
    subsampling: str | None
    frequencies: int | Sequence[int] | None
    crop: Sequence[int] | Sequence[Sequence[int]] | None
    flip: bool | Sequence[bool]
    size: int | Sequence[int] | None
    reduce: int
    quality: int
    max_pixels: int | None


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The DCT coefficients of several images.

    Attributes
    ----------
    y, cb, cr : list of arrays, or one array after a crop
        For each image, int16 of shape (block rows, block columns, 64), in natural order. A grey
        image has zero chroma.
    k : list
        The fourth component of each image, or None.
    tables : list of arrays
        For each image, the (components, 64) quantisation tables, in natural order.
    colours : list of str
        What each image's components hold: "grey" or "YCbCr"; or, unless `subsampling` was given,
        "RGB", "CMYK" or "YCCK" as in the source.
    frequencies : tuple of int
        The natural position of each entry along the last axis.
    dequantized : bool
    """

    y: list[Array] | Array = field(repr=False)
    cb: list[Array] | Array = field(repr=False)
    cr: list[Array] | Array = field(repr=False)
    k: list[Array | None] = field(repr=False)
    tables: list[NDArray[np.uint16]] = field(repr=False)
    colours: list[str]
    frequencies: tuple[int, ...] = field(repr=False)
    dequantized: bool
    _frames: list[Frame] = field(repr=False)

    def __len__(self) -> int:
        return len(self._frames)

    def to_jpeg(
        self, index: int = 0, *, optimize: bool = False, progressive: bool = False
    ) -> bytes:
        """Write one image's coefficients, edited or not, as a JPEG under its tables.

        Parameters
        ----------
        index : int
            Which image.
        optimize, progressive : bool
            As for `Jpeg`.

        Returns
        -------
        bytes
            A standard JPEG file.
        """
        frame = self._frames[index]
        tables = np.asarray(self.tables[index], np.uint16)[: len(frame.sampling)]
        flat = np.zeros(frame.coefficient_count, np.int16)
        kept = list(self.frequencies)
        parts = zip(
            (self.y, self.cb, self.cr, self.k),
            frame.split(flat),
            grids_of(frame),
            tables,
            strict=False,
        )
        for planes, out, (rows, columns), table in parts:
            values = np.asarray(to_host(planes[index]), np.float64)
            if values.shape != (rows, columns, len(kept)):
                raise CodecError(
                    f"a component has shape {values.shape}, not {(rows, columns, len(kept))}"
                )
            values = np.rint(values / np.maximum(table[kept], 1) if self.dequantized else values)
            if not (abs(values + 0.5 * np.equal(kept, 0)) < 1024).all():
                raise CodecError("a quantised coefficient is outside JPEG's range, -1023 to 1023")
            out[:rows, :columns, kept] = values
        colour = _COLOURS.index(self.colours[index]) if self.colours[index] in _COLOURS else PLAIN
        return encoder.write(
            Blocks(frame, tables, colour, flat), encoder.Style(bool(optimize), bool(progressive))
        )


def coefficients(
    blobs: Iterable[Buffer | ArrayLike | Blob] | Buffer,
    device: str = "auto",
    threads: int | None = None,
    *,
    dequantize: bool = True,
    subsampling: str | None = None,
    frequencies: int | Sequence[int] | None = None,
    crop: Sequence[int] | Sequence[Sequence[int]] | None = None,
    flip: bool | Sequence[bool] = False,
    size: int | Sequence[int] | None = None,
    reduce: int = 0,
    quality: int = 100,
    max_pixels: int | None = MAX_PIXELS,
) -> Coefficients:
    """Read DCT coefficients, with no pixel decoding where the source is a JPEG.

    Parameters
    ----------
    blobs : sequence
        JPEGs and repacked JPEGs; or uint8 arrays and other .gpc files, which are transformed.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        The arrays are CuPy's for "cuda", and otherwise NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    dequantize : bool
        Multiply by the tables.
    subsampling : str, optional
        Give every image this chroma layout, such as "4:2:0", and Y, Cb and Cr as its components.
    frequencies : int or sequence of int, optional
        Keep the first so many in zigzag order, or those at these natural positions.
    crop : (top, left, height, width), or one for each image, optional
        In pixels, each a multiple of the MCU: 16 for 4:2:0. The images are then stacked.
    flip : bool, or one for each image
        Mirror left and right, after the crop.
    size : int or (height, width), optional
        Resize in the DCT domain, after a crop that may then lie anywhere. The images are stacked,
        and `subsampling` is "4:2:0" unless it is given.
    reduce : int
        First resize likewise to 1 / 2**reduce, rounding sides up.
    quality : int
        Of the tables for images that have none.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Returns
    -------
    Coefficients
        A list for each component, or one stacked array after a crop.
    """
    single = isinstance(blobs, bytes | bytearray | memoryview)
    return read_coefficients(
        [blobs] if single else api.split_batch(blobs),
        Numbered(),
        device,
        threads,
        dequantize=dequantize,
        subsampling=subsampling,
        frequencies=frequencies,
        crop=crop,
        flip=flip,
        size=size,
        reduce=reduce,
        quality=quality,
        max_pixels=max_pixels,
    )


def read_coefficients(
    data: Sequence[Any],
    labels: Labels,
    device: str,
    threads: int | None = None,
    *,
    dequantize: bool = True,
    subsampling: str | None = None,
    frequencies: int | Sequence[int] | None = None,
    crop: Any = None,
    flip: Any = False,
    size: int | Sequence[int] | None = None,
    reduce: int = 0,
    quality: int = 100,
    max_pixels: int | None = MAX_PIXELS,
) -> Coefficients:
    """As `coefficients`, for images that have labels of their own."""
    form = block_form(
        dequantize=dequantize, subsampling=subsampling, frequencies=frequencies, quality=quality
    )
    if validate.integer("reduce", reduce, 0) or size is not None:
        edit = fused.Edit.of(reduce, crop, size, flip, None, "HWC", len(data))
        return _resized(data, labels, edit, form, device, thread_count(threads), max_pixels)
    codec, kept = form.codec, form.kept
    items = [_open(item, labels[i], max_pixels) for i, item in enumerate(data)]
    edits = list(zip(items, _boxes(crop, len(items)), _flips(flip, len(items)), strict=True))

    def work(
        worker: Worker, subbatch: Sequence[tuple[Blob | Source, Box | None, bool]]
    ) -> list[BlockImage]:
        images = []
        read = _read(worker, [item for item, _, _ in subbatch], codec, subsampling is not None)
        for image, (item, box, mirrored) in zip(read, subbatch, strict=True):
            with validate.naming(item.label):
                images.append(edited(image, subsampling, box, mirrored, dequantize, kept))
        planes = iter(worker.deliver([plane for image in images for plane in image.planes]))
        return [image._replace(planes=[next(planes) for _ in image.planes]) for image in images]

    samples = [
        item.pixels.size if isinstance(item, Source) else math.prod(item.shape) for item in items
    ]
    arrays = [item.pixels for item in items if isinstance(item, Source)]
    backend = api.select(device, sum(array.size for array in arrays), arrays)
    images = backend.run(work, edits, samples, thread_count(threads))
    components = [[image.planes[c] for image in images] for c in range(3)]
    y, cb, cr = map(_stack, components) if crop is not None and images else components
    return Coefficients(
        y,
        cb,
        cr,
        [image.planes[3] if len(image.planes) > 3 else None for image in images],
        [image.tables for image in images],
        [_COLOURS[image.colour] if len(image.frame.sampling) > 2 else "grey" for image in images],
        kept,
        bool(dequantize),
        [image.frame for image in images],
    )


def block_form(
    *,
    dequantize: bool = True,
    subsampling: str | None = None,
    frequencies: int | Sequence[int] | None = None,
    quality: int = 100,
) -> BlockForm:
    """Check these options of `coefficients`."""
    is_plain = type(quality) is int and isinstance(subsampling, str | None)
    codec = (_cached_jpeg if is_plain else Jpeg)(quality, subsampling)
    return BlockForm(codec, _frequencies(frequencies), bool(dequantize))


def delivered(blocks: ResizedBlocks, form: BlockForm, backend: Backend) -> Coefficients:
    """Where the back end gives its results."""
    y, cb, cr = (
        backend.run(
            lambda worker, planes: worker.deliver(planes),
            blocks.planes,
            [own.size for own in blocks.planes],
            1,
            True,
        )
        if blocks.grey
        else blocks.planes
    )
    grey = blocks.frame._replace(sampling=((1, 1),))
    return Coefficients(
        y,
        cb,
        cr,
        [None] * len(blocks.grey),
        list(blocks.tables),
        ["grey" if own else "YCbCr" for own in blocks.grey],
        form.kept,
        form.dequantize,
        [grey if own else blocks.frame for own in blocks.grey],
    )


def joined(parts: Sequence[Coefficients]) -> Coefficients:
    """Of one form, as lists."""
    lists = {
        name: [getattr(part, name)[i] for part in parts for i in range(len(part))]
        for name in ("y", "cb", "cr", "k", "tables", "colours", "_frames")
    }
    return Coefficients(frequencies=parts[0].frequencies, dequantized=parts[0].dequantized, **lists)


def _resized(
    data: Sequence[Any],
    labels: Labels,
    edit: fused.Edit,
    form: BlockForm,
    device: str,
    threads: int,
    max_pixels: int | None,
) -> Coefficients:
    validate.pixel_limit(edit.size or (), max_pixels)
    items = [
        item if _is_encoded(item) else _as_blob(item, labels[i]) for i, item in enumerate(data)
    ]
    backend = api.select(device, 0)
    opened = Opened(items, labels, edit.reduce or 0, None, threads, max_pixels)
    boxes = windows.within(edit.boxes, opened.shapes[:, :2], labels)
    if edit.size or edit.boxes is not None or not items:
        if not edit.size and len(np.unique(boxes[:, 2:], axis=0)) > 1:
            raise CodecError("crops can be stacked only if their sizes agree: give size=")
        size = edit.size or next(map(tuple, boxes[:, 2:].tolist()), (1, 1))
        return delivered(
            resized_blocks(opened, edit._replace(boxes=boxes, size=size), form, threads),
            form,
            backend,
        )

    def one(i: int) -> Coefficients:
        own = Opened(items[i : i + 1], [labels[i]], opened.reduce, None, 1, max_pixels)
        alone = edit._replace(
            boxes=boxes[i : i + 1], size=tuple(boxes[i, 2:].tolist()), flips=edit.flips[i : i + 1]
        )
        return delivered(resized_blocks(own, alone, form, 1), form, shared)

    shared = backend.for_this_thread()
    return joined(parallel_map(one, range(len(items)), threads))


def _is_encoded(item: Any) -> bool:
    return (
        isinstance(item, Blob | bytes | bytearray | memoryview | str)
        or getattr(item, "ndim", 0) == 1
    )


def _as_blob(image: Any, label: str) -> Blob:
    source = api.to_source(image, label)
    return Blob(to_host(source.pixels), source.header.shape, label)


def _open(item: Any, label: str, max_pixels: int | None) -> Blob | Source:
    if isinstance(item, Blob):
        return item
    return open_blob(item, max_pixels, label) if _is_encoded(item) else api.to_source(item, label)


def _frequencies(value: int | Sequence[int] | None) -> tuple[int, ...]:
    if value is None:
        return ALL_FREQUENCIES
    if isinstance(value, int | np.integer):
        return tuple(zigzag(8)[: validate.integer("frequencies", value, 1, 64)].tolist())
    if len(value) == 0:
        raise OptionError("frequencies must not be empty")
    return tuple(validate.integer("a frequency", position, 0, 63) for position in value)


def _boxes(crop: Any, count: int) -> list[Any]:
    if crop is None:
        return [None] * count
    boxes = np.array(crop, object)
    if boxes.shape not in ((4,), (count, 4)):
        raise OptionError("crop must be (top, left, height, width), or one such for each image")
    return [
        tuple(validate.integer("crop", n, i // 2) for i, n in enumerate(box))
        for box in np.broadcast_to(boxes, (count, 4))
    ]


def _flips(flip: Any, count: int) -> list[bool]:
    if isinstance(flip, bool):
        return [flip] * count
    if np.shape(flip) not in ((), (count,)):
        raise OptionError("flip must be one truth value, or one for each image")
    return list(np.broadcast_to(np.asarray(flip, bool), count).tolist())


def _read(
    worker: Worker, items: Sequence[Blob | Source], codec: Jpeg, only_ycbcr: bool
) -> list[BlockImage]:
    def read_one(item: Blob | Source) -> Blocks | None:
        with validate.naming(item.label):
            blocks = item.blocks(1) if isinstance(item, Blob) else None
        suits = blocks and (len(blocks.tables) == 1 or blocks.colour == YCBCR or not only_ycbcr)
        return blocks if suits else None

    def pixels(item: Blob | Source) -> Source:
        if isinstance(item, Source):
            return item
        return api.to_source(api.decode_on(worker, [item], 0)[0], item.label)

    found = parallel_map(read_one, items, worker.threads)
    sources = [pixels(item) for item, blocks in zip(items, found, strict=True) if blocks is None]
    _, plans, flats = codec._transform(worker, sources) if sources else ((), [], ())
    made = (plan._replace(coefficients=flat) for plan, flat in zip(plans, flats, strict=True))
    everything = [blocks or next(made) for blocks in found]
    images = []
    for (frame, tables, colour, _), flat in zip(
        everything, worker.load([b.coefficients for b in everything]), strict=True
    ):
        planes = [
            plane[:rows, :columns]
            for plane, (rows, columns) in zip(frame.split(flat), grids_of(frame), strict=True)
        ]
        images.append(BlockImage(frame, tables, colour, planes))
    return images


@where_it_lives
def _stack(planes: Sequence[Array]) -> Array:
    if len({plane.shape for plane in planes}) > 1:
        raise CodecError(
            "crops can be stacked only if their sizes and chroma layouts agree: give subsampling="
        )
    return namespace(planes[0]).stack(planes)
