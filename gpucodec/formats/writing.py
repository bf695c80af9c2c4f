"""Writes a picture: in the format that holds it best, or in the one that it came in."""

import io
from collections.abc import Callable
from functools import partial

import imagecodecs
import numpy as np

from gpucodec.errors import CodecError, UnsupportedError
from gpucodec.formats import arrays, png
from gpucodec.formats.picture import Picture
from gpucodec.formats.tiff import writing as tiff

_BEST_AVIF = {"quality": 100, "subsampling": "4:4:4"}


def write(picture: Picture, suffix: str | None = None) -> tuple[bytes, str]:
    """A file that holds the picture exactly, and its suffix: by default PNG, TIFF or .npy."""
    odd = picture.samples.shape[2:] == (1,) or picture.frames > 1 or picture.channel_first
    is_png, is_tiff = not odd and png.holds(picture), bool(picture.tiff) or not odd
    suffix = suffix or (".png" if is_png and not picture.tiff else ".tif" if is_tiff else ".npy")
    name = {".npy": "npy", ".png": is_png and "PNG", ".tif": is_tiff and "TIFF"}.get(suffix[:4])
    if not name:
        raise UnsupportedError(
            f"a {suffix} file cannot hold this picture exactly; use .png, .tif or .npy"
        )
    return write_as(picture, name), suffix


def write_as(picture: Picture, name: str, suffix: str = "") -> bytes:
    """A file of the named format. Only AVIF loses anything."""
    try:
        if name == "JPEG 2000":
            kind = "j2k" if suffix in (".j2k", ".j2c") else "jp2"
            return bytes(imagecodecs.jpeg2k_encode(picture.pixels, 0, codecformat=kind))
        return _WRITERS[name](picture)
    except (CodecError, MemoryError):
        raise
    except Exception as error:  # The libraries have no common base.
        raise UnsupportedError(f"the {name} file cannot be written: {error}") from error


def _through_pillow(name: str, picture: Picture, **options: object) -> bytes:
    image = png.to_pillow(picture)
    if name in ("WEBP", "AVIF"):
        options |= {"icc_profile": picture.icc, "exif": picture.exif, "xmp": picture.xmp}
    image.save(buffer := io.BytesIO(), name, **options)
    return buffer.getvalue()


def _avif(picture: Picture) -> bytes:
    if (samples := picture.samples).dtype == np.uint8:
        return _through_pillow("AVIF", picture, **_BEST_AVIF)
    if picture.turn > 1:
        raise UnsupportedError("a deep AVIF file cannot be written with an orientation")
    depth = 10 if samples.max() < 1024 else 12
    return bytes(imagecodecs.avif_encode(samples, 100, bitspersample=depth))


def _pnm(picture: Picture) -> bytes:
    if (samples := picture.samples).dtype == np.uint8:
        return _through_pillow("PPM", picture)
    header = f"P{3 + samples.ndim}\n{samples.shape[1]} {samples.shape[0]}\n65535\n"
    return header.encode() + bytes(samples.astype(">u2").tobytes())


def _bmp(picture: Picture) -> bytes:
    """Pillow writes no mask for alpha, without which readers ignore it."""
    if picture.alpha:
        return bytes(imagecodecs.bmp_encode(np.ascontiguousarray(picture.samples)))
    return _through_pillow("BMP", picture)


_WRITERS: dict[str, Callable[[Picture], bytes]] = {
    "PNG": png.write,
    "TIFF": tiff.write,
    "npy": arrays.write_npy,
    "PFM": arrays.write_pfm,
    "AVIF": _avif,
    "PNM": _pnm,
    "BMP": _bmp,
    "WebP": partial(_through_pillow, "WEBP", lossless=True, exact=True),
    "GIF": partial(_through_pillow, "GIF", optimize=False),
    "TGA": partial(_through_pillow, "TGA"),
}
