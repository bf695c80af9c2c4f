"""TIFF, through tifffile."""

import contextlib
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
from gpucodec.errors import CorruptError, TruncatedError
from gpucodec.formats import exif, png
from gpucodec.formats.picture import Picture

_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 2, 3, 5, 6
_MOST_CLASSIC = 4_000_000_000  # Bytes of samples that are sure to fit 32-bit offsets.
_ICC = 34675
_TEXT_TAGS = (271, 272, 306, 315, 33432)  # Make, model, date, artist, copyright.
_DIRECTORIES = (34665, 34853)  # EXIF and GPS.


def read(data: bytes, max_pixels: int | None) -> Picture:
    """The first series of pages, upright."""
    with tifffile.TiffFile(io.BytesIO(data)) as file:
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
        samples = series.asarray(maxworkers=1)
        if page.planarconfig == 2:
            samples = np.moveaxis(samples.reshape(frames, shape[2], *shape[:2]), 1, -1)
        samples = samples.reshape((frames,) * (frames > 1) + shape[: 2 + (shape[2] > 1)])
        partial = "further pages" * (len(file.pages) > frames or bool(page.subifds))
        picture = _interpret(samples, page, frames, partial, _exif(data, page))
        extras = picture.palette is not None or any(tag in page.tags for tag in _DIRECTORIES)
        if extras and not png.holds(picture):  # `write` could not give them back.
            picture = replace(picture, partial="a palette or EXIF that PNG cannot hold")
        orientation = page.tags.valueof(exif.ORIENTATION, 1)
        return picture.upright(int(orientation) if orientation in range(1, 9) else 1)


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
    palette, bilevel = None, page.bitspersample == 1 and page.photometric != _PALETTE
    alpha = bool(page.extrasamples) and page.extrasamples[-1] in (1, 2)
    peak = 255 if bilevel else (1 << int(np.max(page.bitspersample))) - 1
    if samples.dtype == bool:
        samples = samples.astype(np.uint8) * np.uint8(255 if bilevel else 1)
    if (
        page.photometric == _WHITE_IS_ZERO
        and samples.dtype.kind == "u"
        and page.samplesperpixel == 1
    ):
        samples = peak - samples
    elif page.photometric == _PALETTE and page.samplesperpixel == 1:
        colours = page.colormap.T
        shallow = ((colours % 257 == 0) | (colours % 256 == 0)).all()
        palette = np.ascontiguousarray((colours >> 8).astype(np.uint8) if shallow else colours)
    elif page.photometric == _CMYK and samples.dtype.kind == "u" and page.samplesperpixel >= 4:
        samples, alpha, partial = remove_ink(samples, peak), False, "CMYK"
    elif page.photometric > _CMYK and not (
        page.photometric == _YCBCR and page.compression in (6, 7)
    ):
        partial = "a colour space other than RGB"
    icc = bytes(page.tags.valueof(_ICC, b""))
    return Picture(
        np.ascontiguousarray(samples),
        palette,
        alpha,
        bilevel and page.samplesperpixel == 1,
        frames,
        partial,
        icc,
        block,
    )


def _exif(data: bytes, page: Any) -> bytes:
    """The tags that describe the photograph and not the file, as an EXIF block."""
    block = Image.Exif()
    block.update(
        {
            tag: page.tags.valueof(tag)
            for tag in _TEXT_TAGS
            if isinstance(page.tags.valueof(tag), str)
        }
    )
    if present := [tag for tag in _DIRECTORIES if tag in page.tags]:
        source = Image.Exif()
        source.load_from_fp(io.BytesIO(data))
        block.update({tag: source.get_ifd(tag) for tag in present})
    return block.tobytes().removeprefix(b"Exif\0\0") if len(block) else b""


def write(picture: Picture) -> bytes:
    """One deflated page."""
    pixels = picture.pixels
    block = Image.Exif()
    with contextlib.suppress(SyntaxError, ValueError, struct.error):  # It holds no text, then.
        block.load(picture.exif)
    texts = [
        (tag, "s", 0, block[tag].encode(), True)
        for tag in _TEXT_TAGS
        if isinstance(block.get(tag), str)
    ]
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
        bigtiff=pixels.nbytes > _MOST_CLASSIC,
    )
    return buffer.getvalue()
