"""Shrinks a picture to a short side as it is stored, if it would still mean what it meant."""

import io
from dataclasses import replace

import numpy as np

from gpucodec import validate
from gpucodec.api.resizing import resize_into
from gpucodec.backends.cpu.worker import CpuWorker
from gpucodec.dataset.manifest import Record
from gpucodec.formats.picture import Picture

SHRUNK = "shrunk by --short-side; coordinates in other files, such as boxes, are unchanged"
_MAP_TAGS = (33550, 33922, 34264, 34735, 50844)  # GeoTIFF's, and RPC coefficients.


def sides_of(picture: Picture) -> tuple[int, int]:
    """Its height and width."""
    _, height, width, _ = picture.as_frames(picture.samples).shape
    return height, width


def new_sides(sides: tuple[int, int], short_side: int) -> tuple[int, int]:
    """The long side is rounded to the nearest."""
    short = min(sides)
    height, width = ((2 * side * short_side + short) // (2 * short) for side in sides)
    return height, width


def obstacle(picture: Picture, kind: str | None, data: bytes) -> str:
    """Why the picture in a file of this format must keep its size, if it must."""
    samples = picture.samples
    if picture.partial or kind == "npy" or picture.channel_first or samples.dtype.kind == "c":
        return "it is more than a picture"
    has_nan = samples.dtype.kind == "f" and not np.isfinite(samples).all()
    if has_nan or picture.nodata is not None or picture.hidden is not None:
        return "it may have missing values"
    if picture.pages or (picture.tiff and (kind != "TIFF" or _is_map(data))):
        return "it is a map, or has other pages"
    return ""


def _is_map(data: bytes) -> bool:
    import tifffile

    with validate.foreign_errors("TIFF"), tifffile.TiffFile(io.BytesIO(data)) as file:
        return any(tag in file.pages.first.tags for tag in _MAP_TAGS)


def shrunk(picture: Picture, sides: tuple[int, int], nearest: bool) -> Picture:
    """By Pillow's bilinear filter, or by the nearest neighbour."""
    frames = picture.as_frames(picture.samples)
    made = np.empty((len(frames), *sides, frames.shape[3]), frames.dtype)
    for frame, out in zip(frames, made, strict=True):
        resize_into(CpuWorker(1), frame, out, nearest=nearest, alpha=picture.alpha)
    stacked = picture.frames > 1
    shape = (*picture.samples.shape[:stacked], *sides, *picture.samples.shape[stacked + 2 :])
    return replace(picture, samples=made.reshape(shape), tiff=b"")


def fields(source: Picture, nearest: bool) -> Record:
    """What a record says of it."""
    return {"source_size": list(sides_of(source)), "filter": "nearest" if nearest else "bilinear"}
