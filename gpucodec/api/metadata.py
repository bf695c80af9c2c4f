"""Encodes pictures with their metadata, and keeps their labels exact under a lossy codec."""

from collections.abc import Sequence

from gpucodec import api
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.chunks import pack_palette
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.lossless import Lossless
from gpucodec.errors import UnsupportedError
from gpucodec.fields import Data
from gpucodec.formats.picture import Picture


def encode_pictures(
    pictures: Sequence[Picture], codecs: Sequence[Codec], device: str, threads: int | None
) -> list[Encoded]:
    """Encode each picture with its codec. A PSNR leaves out an alpha channel, which is exact."""
    pairs = [
        _plan(picture, codec, device, threads)
        for picture, codec in zip(pictures, codecs, strict=True)
    ]
    results: dict[int, Encoded] = {}
    for i, (_, codec) in enumerate(pairs):
        if i not in results:
            which = [k for k, pair in enumerate(pairs) if pair[1] == codec]
            encoded = api.encode_sources(
                [pairs[k][0] for k in which], codec, device, threads, measure=True
            )
            results.update(zip(which, encoded, strict=True))
    return [results[i] for i in range(len(pairs))]


def _plan(picture: Picture, codec: Codec, device: str, threads: int | None) -> tuple[Source, Codec]:
    chunks: dict[Chunk, Data] = {
        tag: data for tag, data in ((Chunk.ICC, picture.icc), (Chunk.EXIF, picture.exif)) if data
    }
    samples = picture.samples
    if api.writes_jpeg(codec):
        samples = picture.pixels
        if picture.alpha or (picture.palette is not None and samples.shape[2] == 4):
            raise UnsupportedError("JPEG would drop the alpha channel")
    elif picture.palette is not None:
        chunks[Chunk.PALETTE], codec = pack_palette(picture.palette), Lossless()
    elif picture.bilevel:
        chunks[Chunk.BILEVEL], codec = b"", Lossless()
    elif picture.alpha and isinstance(codec, Lossless):
        chunks[Chunk.HAS_ALPHA] = b""
    elif picture.alpha:
        chunks[Chunk.ALPHA] = api.encode(samples[..., -1], Lossless(), device, threads)
        samples = samples[..., :-1]
    return api.source_of(samples, chunks), codec
