"""Image files of any format, as upright pictures."""

import math
import os
from pathlib import Path

from gpucodec import api, validate
from gpucodec.api import modes
from gpucodec.backends.arrays import to_host
from gpucodec.codecs import chunks, container, stored
from gpucodec.codecs.blob import Blob, open_blob
from gpucodec.codecs.composite.format import CHANNEL_FIRST
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.deflate import MOST_METADATA, inflate
from gpucodec.codecs.jpeg import markers
from gpucodec.fields import Data, Reader
from gpucodec.formats import files, picture, trailers, xmp
from gpucodec.formats.picture import TRAILER, Picture
from gpucodec.formats.recognise import format_of
from gpucodec.typing import Array, PathLike
from gpucodec.validate import MAX_PIXELS


def imread(
    path: PathLike, *, mode: str | None = None, max_pixels: int | None = MAX_PIXELS
) -> Array:
    """Read an image file as a viewer shows it, at full depth, to a NumPy array.

    The format is told from the content: .gpc, JPEG, JPEG-LS, PNG, TIFF, WebP, BMP, GIF, PNM, AVIF,
    JPEG 2000, JPEG XL, TGA, PFM, .npy, and with their extras HEIC and DICOM. The orientation is
    applied. A palette gives colours, transparency gives an alpha channel, and one bit gives 0 or
    255. Several frames are stacked along a first axis.

    Parameters
    ----------
    path : path
        The file.
    mode : {None, "RGB", "L", "P"}
        The channels: as stored, three, one, or a palette image's indices.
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
    modes.checked(mode)
    data = Path(path).read_bytes()
    with validate.naming(os.fspath(path)):
        read = read_picture(data, max_pixels)
        return modes.convert(read.samples if mode == "P" else read.pixels, mode, read.frames > 1)


def read_picture(
    data: bytes,
    max_pixels: int | None,
    threads: int | None = None,
    device: str = "cpu",
    *,
    entire: bool = False,
) -> Picture:
    """The upright picture in a file, with its metadata. Its samples are on the host.

    With `entire`, a TIFF's directories and other pages come too.
    """
    if format_of(data) not in ("gpc", "JPEG"):
        return files.read(data, max_pixels, entire=entire)
    return picture_in(open_blob(data, max_pixels), threads, device, entire)


def open_foreign(data: bytes, label: str, indices: bool, max_pixels: int | None) -> Blob:
    """An image file of another format, decoded. A palette gives colours, or else its `indices`."""
    with validate.naming(label):
        read = read_picture(data, max_pixels)
    pixels = read.samples if indices else read.pixels
    flat = pixels.ndim == 2 + (read.frames > 1)
    return Blob(pixels[..., None] if flat else pixels, pixels.shape, label)


def picture_in(
    blob: Blob, threads: int | None, device: str = "cpu", entire: bool = False
) -> Picture:
    """As `read_picture`, for a .gpc file or a JPEG."""
    file, jpeg, max_pixels = blob.file, blob.jpeg(), blob.max_pixels
    if jpeg:
        pixels = to_host(api.decode_blobs([blob], device, threads, 0)[0])
        second = any(bytes(s.body[:4]) == b"MPF\0" for s in jpeg.segments)
        more = "further pictures" if second else TRAILER * trailers.follows(jpeg.trailer(), 0)
        more = more or "extended XMP" * bool(jpeg.find(markers.EXIF, markers.MORE_XMP))
        icc = jpeg.icc if jpeg.icc[16:20] != b"CMYK" else b""  # The pixels are RGB.
        return Picture(
            pixels, partial=more, icc=icc, exif=jpeg.exif, xmp=xmp.in_jpeg(jpeg)
        ).upright()
    assert isinstance(file, container.File)
    if file.codec == "stored":
        return files.read(
            bytes(file.payload),
            max_pixels if entire else stored.stated_size(file),
            file.version,
            entire,
        )
    held, palette = file.header.chunks, chunks.palette_of(file.header)
    if palette is not None:
        frames = {tag: held[tag] for tag in held.keys() & {Chunk.FRAMES}}
        bare = file._replace(header=file.header._replace(chunks=frames))
        blob = Blob(bare, chunks.shape_of(bare.header), "", max_pixels)

    def inflated(tag: Chunk) -> bytes:
        return inflate(held[tag], MOST_METADATA) if tag in held else b""

    return Picture(
        to_host(api.decode_blobs([blob], device, threads, 0)[0]),
        palette,
        Chunk.ALPHA in held or Chunk.HAS_ALPHA in held,
        Chunk.BILEVEL in held,
        chunks.frames_of(file.header),
        "a source's own structure" * (file.codec == "spliced" or Chunk.TIFF in held),
        bytes(held.get(Chunk.ICC, b"")),
        bytes(held.get(Chunk.EXIF, b"")),
        inflated(Chunk.XMP),
        inflated(Chunk.PNG),
        inflated(Chunk.TIFF) if entire else b"",
        _pages(held.get(Chunk.PAGES, b"") if entire else b"", max_pixels, threads, device),
        channel_first=file.codec == "composite" and file.payload[0] == CHANNEL_FIRST,
    )


def _pages(
    data: Data, max_pixels: int | None, threads: int | None, device: str
) -> tuple[Picture, ...]:
    reader, blobs = Reader(data), []
    while reader.remaining:
        blobs.append(open_blob(reader.sized(), max_pixels))
    if not blobs:
        return ()
    validate.pixel_limit((1, 1, sum(math.prod(blob.shape) for blob in blobs)), max_pixels)
    return tuple(Picture(to_host(own)) for own in api.decode_blobs(blobs, device, threads, 0))


def orientation_of(blob: Blob) -> int:
    """The turn that `decode` leaves undone."""
    jpeg = blob.jpeg()
    return picture.orientation_of(jpeg.exif, xmp.in_jpeg(jpeg)) if jpeg else 1
