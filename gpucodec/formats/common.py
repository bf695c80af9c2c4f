"""The formats that Pillow reads, with imagecodecs where Pillow would lose depth."""

import io
import re
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import Image

from gpucodec import validate
from gpucodec.errors import TruncatedError
from gpucodec.formats import trailers
from gpucodec.formats.picture import TRAILER, Picture
from gpucodec.typing import Array

_PILLOW_NAMES = {"WebP": "WEBP", "PNM": "PPM", "JPEG 2000": "JPEG2000"}
_PNM_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\n\r]*[\n\r])+(\d+)" * 3 + rb"\s")
_BITMAP_HEADER = re.compile(rb"P[14]" + rb"(?:\s|#[^\n\r]*[\n\r])+\d+" * 2 + rb"\s")


def _open(name: str, data: bytes, max_pixels: int | None) -> Image.Image:
    """Opens through the plugin, so that our limit on size applies and not Pillow's."""
    Image.init()
    image = Image.OPEN[_PILLOW_NAMES.get(name, name)][0](io.BytesIO(data), "")
    validate.pixel_limit((getattr(image, "n_frames", 1) * image.height, image.width), max_pixels)
    return image


def _metadata(picture: Picture, image: Image.Image) -> Picture:
    exif = image.info.get("exif", b"").removeprefix(b"Exif\0\0")
    packet = image.info.get("xmp") or b""
    return replace(picture, icc=image.info.get("icc_profile") or b"", exif=exif, xmp=packet)


def from_pillow(image: Image.Image) -> Picture:
    """The current frame."""
    if image.mode == "1":
        return Picture(np.asarray(image.convert("L")), bilevel=True)
    if image.mode == "P":
        indices = np.asarray(image)
        count = max(len(image.getpalette() or ()) // 3, int(indices.max()) + 1)
        swatch = image.crop((0, 0, count, 1))
        swatch.frombytes(bytes(range(count)))
        return Picture(
            indices, np.asarray(swatch.convert("RGBA" if image.has_transparency_data else "RGB"))[0]
        )
    if image.mode == "PA" or "transparency" in image.info:
        image = image.convert("LA" if image.mode == "L" else "RGBA")
    return Picture(np.array(image), alpha=image.mode.endswith("A"))


def read(name: str, data: bytes, max_pixels: int | None) -> Picture:
    """Several frames are stacked, as colours."""
    image = _open(name, data, max_pixels)
    count = getattr(image, "n_frames", 1)
    if count == 1:
        # Pillow takes a GIF with a ramp of greys for a grey image, but its samples are indices.
        return _metadata(
            from_pillow(image.convert("P") if (name, image.mode) == ("GIF", "L") else image), image
        )
    validate.expansion("the frames", 4 * count * image.height * image.width, len(data), max_pixels)
    samples, alpha = np.empty((count, image.height, image.width, 4), np.uint8), False
    for index in range(count):
        image.seek(index)
        alpha |= image.has_transparency_data
        samples[index] = image.convert("RGBA")
    samples = samples if alpha else np.ascontiguousarray(samples[..., :3])
    return _metadata(Picture(samples, alpha=alpha, frames=count), image)


def _deep(samples: Array, image: Image.Image) -> Picture:
    frames = len(samples) if samples.ndim == 4 else 1
    return _metadata(Picture(samples, alpha=image.mode.endswith("A"), frames=frames), image)


def read_avif(data: bytes, max_pixels: int | None) -> Picture:
    """Pillow turns the file's rotation and mirroring into an EXIF orientation."""
    configuration = data.find(b"av1C")
    if configuration < 0 or not data[configuration + 6] & 0x40:
        return read("AVIF", data, max_pixels)
    image = _open("AVIF", data, max_pixels)
    return _deep(imagecodecs.avif_decode(data), image)


def read_jpeg2000(data: bytes, max_pixels: int | None) -> Picture:
    """A bare code stream of more than four bands has no header that Pillow reads."""
    start = data.index(b"\xff\x4f\xff\x51")
    width, height = np.frombuffer(data, ">u4", 2, start + 8).tolist()
    channels = int.from_bytes(data[start + 40 : start + 42], "big")
    validate.pixel_limit((height, width, channels), max_pixels)
    if data.find(b"\xff\xd9", start) < 0:
        raise TruncatedError("the JPEG 2000 is truncated")
    samples = imagecodecs.jpeg2k_decode(data[: trailers.jpeg2000_end(data)])
    profile = re.search(rb"(....)colr\x02..", data[:start], re.DOTALL)
    icc = (
        data[profile.end() : profile.start() + int.from_bytes(profile[1], "big")]
        if profile
        else b""
    )
    return Picture(samples, alpha=samples.shape[2:] in ((2,), (4,)), icc=icc)


def read_pnm(data: bytes, max_pixels: int | None) -> Picture:
    """Samples of more than eight bits keep their values."""
    header = _PNM_HEADER.match(data)
    if header is None:  # One bit a sample.
        picture = read("PNM", data, max_pixels)
        height, width = picture.samples.shape[:2]
        bits = _BITMAP_HEADER.match(data)
        body = data[bits.end() :] if bits else b""
        if data[1] == ord("4"):
            return replace(
                picture, partial=TRAILER * trailers.follows(body, height * -(-width // 8))
            )
        digits = re.sub(rb"#[^\n\r]*|\s", b"", body)
        return replace(picture, partial=TRAILER * (len(digits) > height * width))
    kind, width, height, peak = map(int, header.groups())
    shape = (height, width, 3) if kind % 3 == 0 else (height, width)
    validate.pixel_limit(shape, max_pixels)
    count, body = int(np.prod(shape)), data[header.end() :]
    if kind > 3:
        more = TRAILER * trailers.follows(body, count * (1 + (peak > 255)))
    else:
        more = TRAILER * (len(re.sub(rb"#[^\n\r]*", b"", body).rstrip(b"\0").split()) > count)
    if peak <= 255:
        return replace(read("PNM", data, max_pixels), partial=more)
    if kind > 3:
        values = np.frombuffer(body, ">u2", count)
    else:
        values = np.array(re.sub(rb"#[^\n\r]*", b"", body).split()[:count]).astype(np.uint16)
    return Picture(values.astype(np.uint16).reshape(shape), partial=more)
