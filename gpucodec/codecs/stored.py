"""A source file of any format, kept as it is."""

import math
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.codecs import chunks, container
from gpucodec.codecs.jpeg import decoder as jpeg_decoder
from gpucodec.codecs.jpeg.markers import JpegFile, is_jpeg
from gpucodec.codecs.plans import Plan, Request
from gpucodec.errors import CorruptError
from gpucodec.fields import Data


def store(data: Data, header: container.Header, version: int = 1) -> bytes:
    """A source file as it is. The version fixes how it is read."""
    return container.pack("stored", header, [data], version)


def jpeg_in(file: container.File) -> JpegFile | None:
    """The markers of the source, if it is a JPEG."""
    if not is_jpeg(file.payload):
        return None
    jpeg = JpegFile(file.payload)
    _require_match(jpeg.shape, jpeg.dtype, file.header)
    return jpeg


def stated_size(file: container.File) -> int:
    """The limit under which to read the source."""
    return validate.StatedSize(math.prod(chunks.shape_of(file.header)))


def plan(file: container.File, request: Request) -> Plan:
    """Decode the source, on the host unless it is a JPEG."""
    if jpeg := jpeg_in(file):
        return jpeg_decoder.plan(jpeg, request)
    assert request.read_foreign
    pixels = request.read_foreign(bytes(file.payload), stated_size(file), file.version)
    _require_match(pixels.shape, pixels.dtype, file.header)
    return Plan.of(pixels if len(file.header.shape) == 3 else pixels[..., None])


def _require_match(shape: tuple[int, ...], dtype: np.dtype[Any], header: container.Header) -> None:
    if (shape, dtype) != (chunks.shape_of(header), header.dtype):
        raise CorruptError("the stored file does not match the header")
