"""Image files of any format, as upright pictures."""

import os
from dataclasses import replace
from pathlib import Path

from gpucodec import api, validate
from gpucodec.backends.arrays import to_host
from gpucodec.codecs import chunks, container, stored
from gpucodec.codecs.blob import Blob, open_blob
from gpucodec.codecs.container import Chunk
from gpucodec.formats import exif, files, trailers
from gpucodec.formats.picture import TRAILER, Picture
from gpucodec.formats.recognise import format_of
from gpucodec.typing import Array, PathLike
from gpucodec.validate import MAX_PIXELS


def imread(path: PathLike, *, max_pixels: int | None = MAX_PIXELS) -> Array:
    """Read an image file as a viewer shows it, at full depth, to a NumPy array.

    The format is told from the content: .gpc, JPEG, JPEG-LS, PNG, TIFF, WebP, BMP, GIF, PNM, AVIF,
    JPEG 2000 or .npy. The EXIF orientation is applied. A palette gives colours, transparency gives
    an alpha channel, and one bit gives 0 or 255. Several frames are stacked along a first axis.

    Parameters
    ----------
    path : path
        The file.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Returns
    -------
    numpy.ndarray
        (H, W) or (H, W, C), after an axis of frames if there are several.

    Raises
    ------
    CodecError
        The file is damaged, is no image, or has more than `max_pixels`.
    """
    data = Path(path).read_bytes()
    with validate.naming(os.fspath(path)):
        return read_picture(data, max_pixels).pixels


def read_picture(
    data: bytes, max_pixels: int | None, threads: int | None = None, device: str = "cpu"
) -> Picture:
    """The upright picture in a file, with its metadata. Its samples are on the host."""
    if format_of(data) not in ("gpc", "JPEG"):
        return files.read(data, max_pixels)
    blob = open_blob(data, max_pixels)
    file, jpeg = blob.file, blob.jpeg()
    if jpeg:
        pixels = to_host(api.decode_blobs([blob], device, threads, 0)[0])
        second = any(bytes(s.body[:4]) == b"MPF\0" for s in jpeg.segments)
        more = "further pictures" if second else TRAILER * trailers.follows(jpeg.trailer(), 0)
        icc = jpeg.icc if jpeg.icc[16:20] != b"CMYK" else b""  # The pixels are RGB.
        return Picture(pixels, partial=more, icc=icc, exif=jpeg.exif).upright()
    assert isinstance(file, container.File)
    if file.codec == "stored":
        return files.read(bytes(file.payload), stored.stated_size(file))
    held, palette = file.header.chunks, chunks.palette_of(file.header)
    if palette is not None:
        bare = file._replace(header=file.header._replace(chunks={}))
        blob = Blob(bare, bare.header.shape, "", max_pixels)
    samples = to_host(api.decode_blobs([blob], device, threads, 0)[0])
    picture = Picture(
        samples,
        palette,
        Chunk.ALPHA in held or Chunk.HAS_ALPHA in held,
        Chunk.BILEVEL in held,
    )
    return replace(
        picture, icc=bytes(held.get(Chunk.ICC, b"")), exif=bytes(held.get(Chunk.EXIF, b""))
    )


def orientation_of(blob: Blob) -> int:
    """The turn that `decode` leaves undone."""
    jpeg = blob.jpeg()
    return exif.orientation(jpeg.exif) if jpeg else 1
