"""A page's strips or tiles: those that tifffile cannot decode, and all that are written."""

import itertools
from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from gpucodec.formats.tiff.directories import Code, Directory

JPEG, LERC, DEFLATE = 7, 34887, 8
_DEFLATE_LEVEL = 3
_MOST_PADDING = 1 << 24  # Pixels that a tile may have beyond the image's.


def _grid(shape: tuple[int, ...], block: tuple[int, int], planar: bool) -> Iterator[Any]:
    """The part of an (H, W, C) image that each segment holds, in the file's order."""
    planes = [slice(c, c + 1) for c in range(shape[2])] if planar else [slice(None)]
    tops, lefts = range(0, shape[0], block[0]), range(0, shape[1], block[1])
    for plane, top, left in itertools.product(planes, tops, lefts):
        yield slice(top, top + block[0]), slice(left, left + block[1]), plane


def is_ours(page: Any) -> bool:
    """tifffile refuses planes of RGB in JPEG, and drops LERC's masks."""
    planes = page.compression == JPEG and page.planarconfig == 2 and page.samplesperpixel > 1
    return bool(page.imagedepth == 1 and (planes or page.compression == LERC))


def decode(page: Any, data: bytes) -> tuple[NDArray[Any], bool]:
    """The (H, W, C) samples, and whether they lack a mask. A masked float is NaN, as in GDAL."""
    key, lacking = page.keyframe, False
    samples = np.full((key.imagelength, key.imagewidth, key.samplesperpixel), key.nodata, key.dtype)
    block = (key.tilelength, key.tilewidth) if key.is_tiled else (key.rowsperstrip, key.imagewidth)
    places = _grid(samples.shape, block, key.planarconfig == 2)
    for place, offset, size in zip(places, page.dataoffsets, page.databytecounts, strict=False):
        if not size:
            continue
        target, segment = samples[place], data[offset : offset + size]
        if key.compression == JPEG:
            own = np.atleast_3d(imagecodecs.jpeg_decode(segment, tables=key.jpegtables))
        else:
            values, valid = imagecodecs.lerc_decode(segment, masks=True)
            own = values.reshape(*values.shape[:2], -1)
            valid = np.ones(own.shape[:2], bool) if valid is None else valid
            if own.shape[2] == target.shape[2] - 1:  # The mask is the alpha channel.
                own = np.dstack([own, valid * own.dtype.type(255)])
            elif own.dtype.kind == "f":
                own[~valid] = np.nan
            else:
                lacking |= not valid[: target.shape[0], : target.shape[1]].all()
        target[...] = own[: target.shape[0], : target.shape[1]]
    return samples, lacking


def encode(samples: NDArray[Any], directory: Directory) -> list[bytes]:
    """Lay out (H, W, C) samples as the directory says. Tiles of an absurd size become strips."""
    height, width, _ = samples.shape
    block = directory.number(Code.TILE_LENGTH), directory.number(Code.TILE_WIDTH)
    tiled = min(block) > 0 and block[0] * block[1] <= height * width + _MOST_PADDING
    if not tiled:
        directory.drop(Code.TILE_LENGTH, Code.TILE_WIDTH)
        block = directory.number(Code.ROWS_PER_STRIP) or height, width
    segments = []
    for place in _grid(samples.shape, block, directory.number(Code.PLANAR) == 2):
        own = samples[place]
        if tiled:
            own = np.pad(own, ((0, block[0] - len(own)), (0, block[1] - own.shape[1]), (0, 0)))
        raw = _packed(own, directory.number(Code.BITS, 1), directory.order)
        deflated = directory.number(Code.COMPRESSION) == DEFLATE
        segments.append(imagecodecs.deflate_encode(raw, _DEFLATE_LEVEL) if deflated else raw)
    return segments


def _packed(samples: NDArray[Any], bits: int, order: Any) -> bytes:
    """Samples of odd widths are packed from the top bit on, and each row starts a byte."""
    if bits == 8 * samples.itemsize:
        return samples.astype(samples.dtype.newbyteorder(order)).tobytes()
    big = np.ascontiguousarray(samples, samples.dtype.newbyteorder(">"))
    each = np.unpackbits(big.reshape(len(big), -1, 1).view(np.uint8), axis=2)[..., -bits:]
    return np.packbits(each.reshape(len(big), -1), axis=1).tobytes()
