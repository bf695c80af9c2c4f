"""The host's part of decoding a JPEG."""

import math
from typing import cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.protocol import CMYK, Blocks
from gpucodec.codecs.jpeg.markers import DNL, DRI, JPEG_LS, LOSSLESS, JpegFile
from gpucodec.codecs.plans import Plan, Request
from gpucodec.errors import CorruptError, TruncatedError, UnsupportedError
from gpucodec.native import core
from gpucodec.typing import Array


def plan(file: JpegFile, request: Request) -> Plan:
    """Decode the scans."""
    if file.is_ours:
        return Plan.of_coded(core.open_jpeg(file, request.reduce), request)
    unsampled = set(file.frame.sampling) == {(1, 1)}
    pixels = _read_lossless(file) if file.mode == LOSSLESS and unsampled else _read_foreign(file)
    return Plan.of(pixels.reshape(*pixels.shape[:2], -1))


def read_blocks(file: JpegFile) -> Blocks:
    """The coefficients of a file for which `is_dct` holds."""
    frame = file.frame
    coefficients = core.scratch(2 * frame.coefficient_count).view(np.int16)
    file.read_coefficients(coefficients)
    return Blocks(frame, file.tables(), file.colour, coefficients)


def _read_lossless(file: JpegFile) -> Array:
    file.check_complete()
    image = np.zeros((*file.shape[:2], len(file.frame.sampling)), np.uint16)
    for scan, begin, end in file.scans:
        core.decode_lossless_scan(
            image, file.precision, scan, file.data[begin:end], end == len(file.data)
        )
        for component, _, _ in scan.parts if scan.low else ():
            image[..., component] <<= scan.low
    return image.astype(file.dtype, copy=False)


def _read_foreign(file: JpegFile) -> Array:
    import imagecodecs

    data = bytes(file.data)
    # libjpeg makes up the rest of a file that ends early.
    if not (file.ended or b"\xff\xd9" in data[file.segments[-1].end if file.segments else 0 :]):
        raise TruncatedError("the JPEG is truncated: it has no end marker")
    if (
        DNL in file.places and file.frame.height < 1 << 16
    ):  # Neither library waits for a late height.
        (header, _), (begin, end) = file.places[file.mode], file.places[DNL]
        data = (
            data[: header + 5]
            + file.frame.height.to_bytes(2, "big")
            + data[header + 7 : begin]
            + data[end:]
        )
    try:
        with validate.foreign_errors("JPEG"):
            image = (
                imagecodecs.jpegls_decode if file.mode == JPEG_LS else imagecodecs.jpeg8_decode
            )(data)
    except CorruptError as error:
        if file.mode == JPEG_LS and DRI in file.places:  # CharLS refuses some sound ones.
            raise UnsupportedError(f"this JPEG-LS has restart markers, and {error}") from error
        raise

    if file.colour >= CMYK and file.shape[-1] == 3:
        peak = (1 << file.precision) - 1
        image = remove_ink(peak - image, peak)
    if image.size != math.prod(file.shape):
        raise CorruptError("the JPEG's picture does not have the shape that its header gives")
    return cast(Array, image.astype(file.dtype, copy=False))


def remove_ink(cmyk: Array, peak: int) -> Array:
    """CMYK as RGB, with Pillow's rounding."""
    white = peak - cmyk[..., 3:4].astype(np.int64)
    return cast(
        Array,
        (white - (2 * cmyk[..., :3].astype(np.int64) * white + peak) // (2 * peak)).astype(
            cmyk.dtype
        ),
    )
