"""Encodes pictures with their metadata, and keeps their labels exact under a lossy codec."""

from collections.abc import Sequence
from typing import NamedTuple

from gpucodec import api
from gpucodec.codecs import spliced
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.chunks import pack_palette
from gpucodec.codecs.composite.encoder import is_direct
from gpucodec.codecs.container import Chunk, Header
from gpucodec.codecs.deflate import MOST_METADATA, deflate
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.stored import store
from gpucodec.errors import CodecError, UnsupportedError
from gpucodec.fields import Data, sized, varint
from gpucodec.formats.picture import Picture

MOST_JPEG_XMP = 65504  # Bytes: one segment, less its length and prefix.


class Coding(NamedTuple):
    """How a picture is to be coded."""

    codec: Codec
    robust: bool = False  # Each channel has its own range.
    exact: frozenset[tuple[int, int]] = frozenset()  # Frames and channels that must not change.
    pages: tuple["Coding", ...] = ()  # For each of its other pages.


def encode_pictures(
    pictures: Sequence[Picture], codings: Sequence[Coding], device: str, threads: int | None
) -> list[Encoded]:
    """Encode each picture in its way. A PSNR leaves out an alpha channel, which is exact."""
    pairs = [
        _plan(picture, coding, device, threads)
        for picture, coding in zip(pictures, codings, strict=True)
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


def keep_whole(data: bytes, picture: Picture, splice: bool, device: str, threads: int) -> bytes:
    """A source file that `unpack` gives back. With `splice`, its raw samples may be coded."""
    pixels, stacked = picture.pixels, picture.frames > 1
    chunks = {Chunk.FRAMES: varint(picture.frames)} if stacked else {}
    whole = store(data, Header(pixels.shape[stacked:], pixels.dtype, chunks), picture.version)
    raw = splice and pixels.nbytes <= len(data) and pixels.dtype.kind != "c"
    if not (raw and (places := spliced.locate(data, pixels if stacked else pixels[None]))):
        return whole
    source = api.source_of(pixels, chunks)._replace(channel_first=picture.channel_first)
    samples = api.encode_sources([source], Lossless(), device, threads)[0].data
    return min(whole, spliced.pack(data, places, samples), key=len)


def _chunks(picture: Picture, is_jpeg: bool) -> dict[Chunk, Data]:
    deflated = {Chunk.XMP: b"" if is_jpeg and len(picture.xmp) > MOST_JPEG_XMP else picture.xmp}
    deflated |= {} if is_jpeg else {Chunk.PNG: picture.png, Chunk.TIFF: picture.tiff}
    if max(map(len, deflated.values())) > MOST_METADATA:
        raise UnsupportedError(f"its metadata takes over {MOST_METADATA:,} bytes")
    chunks: dict[Chunk, Data] = {Chunk.ICC: picture.icc, Chunk.EXIF: picture.exif}
    chunks |= {tag: deflate(data) for tag, data in deflated.items() if data}
    chunks[Chunk.FRAMES] = varint(picture.frames) * (picture.frames > 1)
    return {tag: data for tag, data in chunks.items() if data}


def _plan(
    picture: Picture, coding: Coding, device: str, threads: int | None
) -> tuple[Source, Codec]:
    codec, samples = coding.codec, picture.samples
    chunks = _chunks(picture, api.writes_jpeg(codec))
    if api.writes_jpeg(codec):
        samples = picture.pixels
        if picture.alpha or (picture.palette is not None and samples.shape[2] == 4):
            raise UnsupportedError("JPEG would drop the alpha channel")
        return api.source_of(samples, chunks), codec
    if picture.pages:
        pairs = zip(picture.pages, coding.pages, strict=True)
        chunks[Chunk.PAGES] = b"".join(sized(_page(*pair, device, threads)) for pair in pairs)
    if picture.palette is not None:
        chunks[Chunk.PALETTE], codec = pack_palette(picture.palette), Lossless()
    elif picture.bilevel:
        chunks[Chunk.BILEVEL], codec = b"", Lossless()
    source = api.source_of(samples, chunks)._replace(
        channel_first=picture.channel_first,
        nodata=picture.nodata,
        hidden=picture.hidden,
        exact=coding.exact,
        robust=coding.robust,
    )
    if not picture.alpha:
        return source, codec
    if (
        isinstance(codec, Lossless)
        or codec._takes_any_array
        or not is_direct(codec, source)
        or samples.dtype.kind == "f"
    ):
        chunks[Chunk.HAS_ALPHA] = b""
        last = {(frame, samples.shape[-1] - 1) for frame in range(picture.frames)}
        return source._replace(exact=coding.exact | last), codec
    chunks[Chunk.ALPHA] = api.encode(samples[..., -1], Lossless(), device, threads, layout="HWC")
    return api.source_of(samples[..., :-1], chunks), codec


def _page(page: Picture, coding: Coding, device: str, threads: int | None) -> bytes:
    """A small overview may not fit a target for size, and is then exact."""
    try:
        return encode_pictures([page], [coding], device, threads)[0].data
    except CodecError:
        return encode_pictures([page], [Coding(Lossless())], device, threads)[0].data
