"""Reads a TIFF, through tifffile."""

import io
import math
import struct
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from gpucodec import validate
from gpucodec.codecs.jpeg.decoder import remove_ink
from gpucodec.errors import CorruptError, TooLargeError, TruncatedError
from gpucodec.formats import xmp
from gpucodec.formats.picture import Picture
from gpucodec.formats.tiff import carrying, segments
from gpucodec.formats.tiff import directories as d
from gpucodec.formats.tiff.directories import Code, Tree

_IS_MASK = 4  # In the subfile type.
_PREMULTIPLIED, _ALPHA = 1, 2
_NOT_RGB = "a colour space other than RGB"


def read(data: bytes, max_pixels: int | None, version: int, entire: bool) -> Picture:
    """The first series of pages, upright. One file of an OME series gives its own pages alone."""
    apart = version > 1 and _names_other_files(data)
    with tifffile.TiffFile(io.BytesIO(data), is_ome=False if apart else None) as file:
        if not file.pages:
            raise CorruptError("the TIFF is truncated or damaged: it has no page")
        # tifffile only logs a link to a page that is not there.
        link = file.pages.next_page_offset or 0
        if data[link : link + file.tiff.offsetsize] != bytes(file.tiff.offsetsize):
            raise TruncatedError("the TIFF is truncated or damaged: a page is missing")
        for own in file.pages:
            _require_whole(own, len(data))
        series = file.series[0]
        page: Any = series.keyframe
        shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
        frames = math.prod(series.shape) // math.prod(shape)
        validate.pixel_limit((frames * shape[0], *shape[1:]), max_pixels)
        ours = version > 1 and segments.is_ours(page)
        samples, lacking = _samples(series, data, frames, ours)
        picture = _interpret(samples, page, frames, "a LERC mask" * lacking, _exif(data, page))
        picture = replace(picture, version=1 + (apart or ours))
        turn = page.tags.valueof(Code.ORIENTATION, 0)
        if version > 1:
            picture = _in_colour(picture, page)
            if not turn and (turn := xmp.orientation(_bytes(page.tags.valueof(Code.XMP)))) > 1:
                picture = replace(picture, version=2)
        if entire and not picture.partial:
            picture = _with_the_rest(picture, file, data, max_pixels)
        return picture.upright(int(turn) if turn in range(1, 9) else 1)


def _bytes(value: object) -> bytes:
    return value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else b""


def _names_other_files(data: bytes) -> bool:
    if b"<UUID" not in data and b":UUID" not in data:
        return False
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        return bool(file.pages) and "FileName=" in (file.ome_metadata or "")


def _samples(source: Any, data: bytes, frames: int, ours: bool) -> tuple[Any, bool]:
    """Of a page or a series, channels last; and whether they lack a mask that the file has."""
    page, lacking = source.keyframe, False
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
    if ours:
        pages = list(source) if isinstance(source, tifffile.TiffPageSeries) else [source]
        decoded = [segments.decode(own, data) for own in pages]
        samples, lacking = np.stack([own for own, _ in decoded]), any(own for _, own in decoded)
    else:
        samples = source.asarray(maxworkers=1)
        if page.planarconfig == 2:
            samples = np.moveaxis(samples.reshape(frames, shape[2], *shape[:2]), 1, -1)
    return samples.reshape((frames,) * (frames > 1) + shape[: 2 + (shape[2] > 1)]), lacking


def _with_the_rest(picture: Picture, file: Any, data: bytes, max_pixels: int | None) -> Picture:
    """With its directories and other pages, if it needs them; or with why it cannot have them."""
    try:
        tree = Tree(data)
        if picture.frames == 1 and carrying.is_plain(tree, picture):
            return picture
        images = {own.offset: own for own in tree.images()}
        frames = [images.get(own.offset) if own else None for own in file.series[0]]
        if partial := carrying.obstacle(tree, frames, picture.frames):
            return replace(picture, partial=partial)
        first = [own for own in frames if own]
        taken = set(first)
        others = [own for own in images.values() if own not in taken]
        pages = [file.series[0].keyframe, *(_page_at(file, own.offset) for own in others)]
        if not all(map(carrying.is_writable, pages)):
            return replace(picture, partial="samples that cannot be written again")
        count = picture.samples.size + sum(own.size for own in pages[1:])
        validate.pixel_limit((1, 1, count), max_pixels)
        text = first[0].raw(Code.NODATA).rstrip(b"\0 ").replace(b",", b".")
        rest = [_other_page(own, data) for own in pages[1:]]
        nodata = float(text) if text else None
        skeleton = carrying.skeleton(tree, first + others)
    except TooLargeError:
        raise
    except (struct.error, LookupError, ValueError, RuntimeError) as error:
        return replace(picture, partial=f"a page or tag that cannot be read: {error}")
    masks = {
        own.samples.shape: own.samples[..., None] == 0
        for own, page in zip(rest, pages[1:], strict=True)
        if page.subfiletype & _IS_MASK
    }

    def marked(own: Picture) -> Picture:
        shape = own.samples.shape[own.frames > 1 :][:2]
        return replace(own, hidden=masks.get(shape)).with_nodata(nodata)

    partial = next((own.partial for own in rest if own.partial), "")
    return replace(marked(picture), tiff=skeleton, pages=tuple(map(marked, rest)), partial=partial)


def _page_at(file: Any, offset: int) -> Any:
    file.filehandle.seek(offset)
    return tifffile.TiffPage(file, 0)


def _other_page(page: Any, data: bytes) -> Picture:
    """Its samples as they are stored."""
    _require_whole(page, len(data))
    samples, lacking = _samples(page, data, 1, segments.is_ours(page))
    labels = page.photometric in (d.PALETTE, d.MASK) or page.subfiletype & _IS_MASK
    return Picture(
        np.ascontiguousarray(samples, np.uint8 if samples.dtype == bool else None),
        alpha=_has_alpha(page),
        partial="a LERC mask" * lacking,
        delicate="labels" if labels or page.bitspersample == 1 else _delicate(page),
    )


def _has_alpha(page: Any) -> bool:
    return bool(page.extrasamples) and page.extrasamples[-1] in (_PREMULTIPLIED, _ALPHA)


def _delicate(page: Any) -> str:
    extras = tuple(page.extrasamples)
    if _PREMULTIPLIED in extras:
        return "premultiplied samples"
    if _ALPHA in extras[:-1]:
        return "an alpha channel among other bands"
    shallow = 1 < np.max(page.bitspersample) < 8 or page.bitspersample == 1 < page.samplesperpixel
    return "samples of fewer than 8 bits" * bool(shallow and page.photometric != d.PALETTE)


def _in_colour(picture: Picture, page: Any) -> Picture:
    """Lab, planes of YCbCr and a palette with alpha, as Pillow shows them."""
    samples, channels = picture.samples, page.samplesperpixel
    planes = page.photometric == d.YCBCR and segments.is_ours(page)
    if samples.dtype != np.uint8:
        return picture
    if channels == 3 and (page.photometric == d.LAB or planes):
        size = page.imagewidth, samples.size // 3 // page.imagewidth
        image = Image.frombytes("YCbCr" if planes else "LAB", size, samples.tobytes())
        shown = np.array(image.convert("RGB")).reshape(samples.shape)
        return replace(picture, samples=shown, icc=b"", partial=_NOT_RGB, version=2)
    if channels == 2 and page.photometric == d.PALETTE:
        colours = (page.colormap.T >> 8).astype(np.uint8).take(samples[..., 0], 0, mode="clip")
        shown = np.concatenate([colours, samples[..., 1:]], -1) if picture.alpha else colours
        return replace(picture, samples=shown, partial="a palette with alpha", version=2)
    return picture


def _require_whole(page: Any, size: int) -> None:
    """tifffile fills the tiles that a table leaves out with zeros.

    A sparse file lists them as 0.
    """
    listed = min(len(page.dataoffsets), len(page.databytecounts))
    if listed < (expected := math.prod(page.keyframe.chunked)) and not page.is_contiguous:
        raise CorruptError(f"the TIFF is damaged: it lists {listed} of {expected} tiles or strips")
    if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > size:
        raise TruncatedError("the TIFF is truncated")


def _interpret(samples: Any, page: Any, frames: int, partial: str, block: bytes) -> Picture:
    palette, bilevel = None, page.bitspersample == 1 and page.photometric != d.PALETTE
    alpha = _has_alpha(page)
    peak = 255 if bilevel else (1 << int(np.max(page.bitspersample))) - 1
    if samples.dtype == bool:
        samples = samples.astype(np.uint8) * np.uint8(255 if bilevel else 1)
    if (
        page.photometric == d.WHITE_IS_ZERO
        and samples.dtype.kind == "u"
        and page.samplesperpixel == 1
    ):
        samples = peak - samples
    elif page.photometric == d.PALETTE and page.samplesperpixel == 1:
        colours = page.colormap.T
        shallow = ((colours % 257 == 0) | (colours % 256 == 0)).all()
        palette = np.ascontiguousarray((colours >> 8).astype(np.uint8) if shallow else colours)
    elif page.photometric == d.CMYK and samples.dtype.kind == "u" and page.samplesperpixel >= 4:
        samples, alpha, partial = remove_ink(samples, peak), False, "CMYK"
    elif page.photometric > d.CMYK and not (
        page.photometric == d.YCBCR and page.compression in (6, 7)
    ):
        partial = _NOT_RGB
    icc = bytes(page.tags.valueof(Code.ICC, b""))
    return Picture(
        np.ascontiguousarray(samples),
        palette,
        alpha,
        bilevel and page.samplesperpixel == 1,
        frames,
        partial,
        icc,
        block,
        delicate=_delicate(page),
    )


def _exif(data: bytes, page: Any) -> bytes:
    """The tags that describe the photograph and not the file, as an EXIF block."""
    block = Image.Exif()
    block.update(
        {
            tag: page.tags.valueof(tag)
            for tag in d.TEXT_TAGS
            if isinstance(page.tags.valueof(tag), str)
        }
    )
    if present := [tag for tag in d.EXIF_DIRECTORIES if tag in page.tags]:
        source = Image.Exif()
        source.load_from_fp(io.BytesIO(data))
        block.update({tag: source.get_ifd(tag) for tag in present})
    return block.tobytes().removeprefix(b"Exif\0\0") if len(block) else b""
