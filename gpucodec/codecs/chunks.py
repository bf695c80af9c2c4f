"""The chunks that change what a file decodes to: a palette, an exact alpha channel, frames."""

from typing import Any

import numpy as np

from gpucodec.backends.arrays import namespace
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container, plans, registry
from gpucodec.codecs.container import Chunk, Header
from gpucodec.codecs.plans import Plan, Request
from gpucodec.errors import CorruptError
from gpucodec.fields import Reader
from gpucodec.typing import Array


def pack_palette(palette: Array) -> bytes:
    """Bytes a sample, channels, and the colours."""
    return bytes([palette.itemsize, palette.shape[1]]) + bytes(palette.tobytes())


def palette_of(header: Header) -> Array | None:
    """The (colours, channels) array, if there is one."""
    if Chunk.PALETTE not in header.chunks:
        return None
    reader = Reader(header.chunks[Chunk.PALETTE])
    size, channels = reader.take(2)
    legal = (
        size in (1, 2)
        and channels in (3, 4)
        and len(header.shape) == 2
        and header.dtype in (np.uint8, np.uint16)
    )
    if not (legal and reader.remaining and reader.remaining % (size * channels) == 0):
        raise CorruptError("the palette is malformed")
    return np.frombuffer(reader.rest(), f"u{size}").reshape(-1, channels).copy()


def frames_of(header: Header) -> int:
    """How many frames the file has."""
    return Reader(header.chunks[Chunk.FRAMES]).varint() if Chunk.FRAMES in header.chunks else 1


def shape_of(header: Header) -> tuple[int, ...]:
    """The shape of the decoded file."""
    shape = header.shape
    if not header.chunks:
        return shape
    if (palette := palette_of(header)) is not None:
        shape = (*shape, palette.shape[1])
    elif Chunk.ALPHA in header.chunks:
        shape = (*shape[:2], header.shape3[2] + 1)
    return (frames_of(header), *shape) if Chunk.FRAMES in header.chunks else shape


def dtype_of(header: Header) -> np.dtype[Any]:
    """The type of the decoded file."""
    palette = palette_of(header)
    return header.dtype if palette is None else palette.dtype


def plan(file: container.File, request: Request) -> Plan:
    """Plan the payload by its decoder, and then what the chunks do to it."""
    header, decoder = file.header, registry.decoder(file.version, file.codec)
    if (palette := palette_of(header)) is not None:
        indices = decoder(file, request._replace(reduce=0))

        def colour(worker: Worker) -> Array:
            (image,) = plans.run(worker, [indices], 0)
            xp = namespace(image)
            return xp.asarray(palette).take(
                xp.minimum(image[..., 0].astype(np.int32), len(palette) - 1), axis=0
            )

        return Plan(colour)
    if Chunk.ALPHA not in header.chunks:
        return decoder(file, request)
    inner = container.parse(header.chunks[Chunk.ALPHA])
    if inner.codec != "lossless" or inner.header != Header(header.shape[:2], header.dtype, {}):
        raise CorruptError("the alpha channel does not match the picture")
    parts = [decoder(file, request), plan(inner, request)]

    def join(worker: Worker) -> Array:
        images = plans.run(worker, parts, request.reduce)
        return namespace(images[0]).concatenate(images, axis=2)

    return Plan(join, request.reduce)
