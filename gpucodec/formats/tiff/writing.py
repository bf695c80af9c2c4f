"""Writes a picture as a TIFF: into the directories that it came with, or else as one page."""

import io
from typing import Any

import numpy as np
import tifffile

from gpucodec.errors import CorruptError
from gpucodec.formats import exif, xmp
from gpucodec.formats.picture import Picture
from gpucodec.formats.tiff import directories as d
from gpucodec.formats.tiff import segments
from gpucodec.formats.tiff.directories import Code, Directory, Tag, Tree
from gpucodec.typing import Array


def write(picture: Picture) -> bytes:
    """The file's bytes."""
    return _with_directories(picture) if picture.tiff else _one_page(picture)


def _with_directories(picture: Picture) -> bytes:
    tree = Tree(picture.tiff)
    pages = sorted(tree.images(), key=lambda page: page.number(Code.STRIP_OFFSETS))
    if picture.icc:
        pages[0].tags[Code.ICC] = Tag(d.UNDEFINED, len(picture.icc), picture.icc)
    stored = _as_stored(picture, pages[0])
    arrays = [*(stored if picture.frames > 1 else [stored]), *(p.samples for p in picture.pages)]
    for page, samples in zip(pages, map(np.atleast_3d, arrays), strict=True):
        shape = page.number(Code.LENGTH), page.number(Code.WIDTH), page.number(Code.SAMPLES, 1)
        if samples.shape != shape or not 0 < page.number(Code.BITS, 1) <= 8 * samples.itemsize:
            raise CorruptError("the TIFF's directories do not match the samples")
        page.drop(Code.STRIP_OFFSETS)
        page.segments = segments.encode(samples, page)
    return tree.write()


def _as_stored(picture: Picture, page: Directory) -> Array:
    """Undoes what reading did for a viewer."""
    turn = page.number(Code.ORIENTATION) or xmp.orientation(page.raw(Code.XMP))
    samples = exif.as_stored(picture.samples, turn if 1 <= turn <= 8 else 1, picture.frames > 1)
    bits, photometric = page.number(Code.BITS, 1), page.number(Code.PHOTOMETRIC, d.WHITE_IS_ZERO)
    if bits == 1 and photometric != d.PALETTE:
        samples = samples >> 7
    inverted = photometric == d.WHITE_IS_ZERO and page.number(Code.SAMPLES, 1) == 1
    return (1 << bits) - 1 - samples if inverted and samples.dtype.kind == "u" else samples


def _one_page(picture: Picture) -> bytes:
    pixels = picture.pixels
    block = exif.tags_of(picture.exif)
    texts: list[Any] = [
        (tag, "s", 0, block[tag].encode(), True)
        for tag in d.TEXT_TAGS
        if isinstance(block.get(tag), str)
    ]
    if picture.xmp:
        texts.append((Code.XMP, "B", len(picture.xmp), picture.xmp, True))
    if picture.turn > 1:
        texts.append((Code.ORIENTATION, "H", 1, picture.turn, True))
    channels = pixels.shape[2] if pixels.ndim == 3 else 1
    colours = 3 if channels - picture.alpha == 3 else 1
    tifffile.imwrite(
        buffer := io.BytesIO(),
        pixels,
        photometric="rgb" if colours == 3 else "minisblack",
        planarconfig="contig" if channels > 1 else None,
        extrasamples=[0] * (channels - colours - picture.alpha) + [2] * picture.alpha or None,
        compression="zlib",
        iccprofile=picture.icc or None,
        extratags=texts,
        metadata=None,
        bigtiff=pixels.nbytes > d.MOST_CLASSIC,
    )
    return buffer.getvalue()
