"""Exact rewrites that give the lossless coder small whole numbers.

Floats become places in a table of values, or else two 16-bit channels. An image with few distinct
values, or few distinct colours, becomes their ranks, with a table to undo that. The host ranks, and
the device restores.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends.arrays import namespace, to_host
from gpucodec.backends.protocol import Worker
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs.container import Header
from gpucodec.codecs.deflate import deflate, inflate
from gpucodec.codecs.lossless import value_tables
from gpucodec.codecs.lossless.value_tables import ValueTable
from gpucodec.errors import CorruptError
from gpucodec.fields import Data
from gpucodec.native import core
from gpucodec.typing import Array

_VALUES, _COLOURS, FLOATS = range(3)  # Kinds of table. The last needs version 2.
_LEAST_FLOATS = 1 << 10  # Fewer samples do not pay for the search.
_PIECE = 1 << 20  # Pixels handled at once, to bound the index arrays.
_MOST_COLOURS = core.MOST_COLOURS


class Mapping(NamedTuple):
    """How the coded array stands for the image."""

    header: Header
    table: Array | None  # (ranks,) of values, or (ranks, channels) of colours.

    @classmethod
    def read(cls, data: Data | None, header: Header, version: int) -> "Mapping":
        if data is None:
            return cls(header, None)
        if version > 1 and header.dtype == np.float32 and data[:1] == bytes([FLOATS]):
            return cls(
                header, ValueTable.read(data[1:], header.dtype, math.prod(header.shape)).values
            )
        if len(data) == 0 or data[0] > _COLOURS or header.dtype == np.float32:
            raise CorruptError("the table of ranks is of an illegal kind")
        columns = header.shape3[2] if data[0] == _COLOURS else 1
        row = columns * header.dtype.itemsize
        raw = inflate(data[1:], row * (_MOST_COLOURS if data[0] == _COLOURS else 1 << 16))
        if not raw or len(raw) % row:
            raise CorruptError("the table of ranks has an illegal size")
        table = np.frombuffer(raw, header.dtype).reshape(-1, columns)
        return cls(header, table if data[0] == _COLOURS else table[:, 0].cumsum(dtype=header.dtype))

    @property
    def is_identity(self) -> bool:
        return self.table is None and self.header.dtype != np.float32

    @property
    def coded_dtype(self) -> np.dtype[Any]:
        if self.table is not None:
            return _rank_dtype(len(self.table))
        return np.dtype(np.uint16) if self.header.dtype == np.float32 else self.header.dtype

    @property
    def coded_channels(self) -> int:
        if self.table is not None and self.table.ndim == 2:
            return 1
        if self.table is not None:
            return self.header.shape3[2] * ValueTable(self.table).planes
        return self.header.shape3[2] * (2 if self.header.dtype == np.float32 else 1)


def _rank_dtype(count: int) -> np.dtype[Any]:
    return np.dtype(np.uint8 if count <= 256 else np.uint16)


def apply(worker: Worker, pixels: Sequence[Array]) -> tuple[Sequence[Array], list[bytes]]:
    """The loaded arrays to code for (H, W, C) images, and their tables, which may be empty."""
    loaded, tables = worker.load(pixels), [b""] * len(pixels)
    hints = worker.packing_hints(loaded)
    hinted = [i for i, own in enumerate(hints) if own[0] or own[1]]
    floats = [i for i, image in enumerate(pixels) if image.itemsize == 4]
    if not (hinted or floats):
        return loaded, tables
    images = list(loaded)
    for i in floats:
        images[i], tables[i] = _rank_floats(images[i]) or (images[i].view(np.uint16), b"")
    fetched = worker.fetch([images[i] for i in hinted]) if hinted else []
    ranked = parallel_map(
        lambda k: _ranked(fetched[k], *hints[hinted[k]]), range(len(hinted)), worker.threads
    )
    for i, result in zip(hinted, ranked, strict=True):
        images[i], tables[i] = result or (images[i], b"")
    return worker.load(images), tables


def _rank_floats(image: Array) -> tuple[Array, bytes] | None:
    if image.size < _LEAST_FLOATS:
        return None
    probe = to_host(image.reshape(-1)[:: image.size // value_tables.PROBE | 1])
    if not (
        value_tables.is_likely(probe, image.size) and (found := value_tables.find(to_host(image)))
    ):
        return None
    return found[0].reshape(*image.shape[:2], -1), bytes([FLOATS]) + found[1]


def _ranked(image: Array, few_colours: bool, gaps: bool) -> tuple[Array, bytes] | None:
    return (_rank_colours(image) if few_colours else None) or (
        _rank_values(image) if gaps else None
    )


def restore(mapping: Mapping, coded: Array) -> Array:
    """The inverse of `apply`."""
    if mapping.table is None:
        return coded.view(np.float32)
    if mapping.table.dtype == np.float32:
        return ValueTable(mapping.table).restore(coded.reshape(*mapping.header.shape3, -1))
    xp = namespace(coded)
    # Padding the table keeps any rank in a damaged file within it.
    table = np.zeros((1 << 8 * coded.dtype.itemsize, *mapping.table.shape[1:]), mapping.table.dtype)
    table[: len(mapping.table)] = mapping.table
    image = xp.empty(mapping.header.shape3, table.dtype)
    table = xp.asarray(table)
    for rows in _pieces(image):
        image[rows] = table.take(coded[rows, :, 0] if table.ndim == 2 else coded[rows], axis=0)
    return image


def _pieces(image: Array) -> list[slice]:
    rows = max(1, _PIECE // image.shape[1])
    return [slice(top, top + rows) for top in range(0, image.shape[0], rows)]


def _unsigned(image: Array) -> Array:
    return image.astype(np.int32) + 32768 if image.dtype == np.int16 else image


def _keys(pixels: Array) -> Array:
    keys = pixels[..., 0].astype(np.uint32)
    for channel in range(1, pixels.shape[-1]):
        keys = keys << 8 | pixels[..., channel]
    return keys


def _has_gaps(values: Array, samples: int) -> bool:
    """Whether these sorted values are spread out enough to pay for a table."""
    gaps = np.diff(values) > 1
    return len(values) > 1 and 4 * int(gaps.sum()) >= len(gaps) and 4 * len(values) <= samples


def _rank_values(image: Array) -> tuple[Array, bytes] | None:
    size = 1 << 8 * image.dtype.itemsize
    counts = sum(
        np.bincount(_unsigned(image[rows]).ravel(), minlength=size) for rows in _pieces(image)
    )
    present = np.asarray(counts) > 0
    values = np.flatnonzero(present)
    if not _has_gaps(values, image.size // 4):
        return None
    lookup = (present.cumsum() - 1).astype(_rank_dtype(len(values)))
    coded = np.empty(image.shape, lookup.dtype)
    for rows in _pieces(image):
        coded[rows] = lookup.take(_unsigned(image[rows]))
    steps = np.diff(values + np.iinfo(image.dtype).min, prepend=0).astype(image.dtype)
    return coded, bytes([_VALUES]) + deflate(steps.tobytes())


def _rank_colours(image: Array) -> tuple[Array, bytes] | None:
    keys = np.empty(0, np.uint32)
    for rows in _pieces(image):
        keys = np.union1d(keys, _keys(image[rows]))
        if len(keys) > _MOST_COLOURS:
            return None
    colours = keys.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 4 - image.shape[2] :]
    by_brightness = np.argsort(colours.sum(1), kind="stable")
    rank = np.argsort(by_brightness).astype(np.uint8)
    coded = np.empty((*image.shape[:2], 1), np.uint8)
    for rows in _pieces(image):
        coded[rows, :, 0] = rank.take(np.searchsorted(keys, _keys(image[rows])))
    return coded, bytes([_COLOURS]) + deflate(colours[by_brightness].tobytes())
