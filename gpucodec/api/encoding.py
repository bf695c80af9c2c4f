"""Encoding, of one image or of a batch."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.api.devices import select
from gpucodec.backends.arrays import as_array
from gpucodec.backends.threads import thread_count
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.blob import as_data
from gpucodec.codecs.composite import encoder as composite
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.jpeg import markers
from gpucodec.codecs.jpeg.codec import Jpeg, LosslessJpeg
from gpucodec.codecs.repack import encoder as repacking
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.errors import OptionError, UnsupportedError
from gpucodec.fields import Data
from gpucodec.native import core
from gpucodec.typing import Array, ArrayLike, Buffer
from gpucodec.validate import MAX_PIXELS


class _Unstated(str):
    """A layout that the caller did not give."""


UNSTATED = _Unstated("HWC")


def warn_if_channel_first(images: Sequence[Any], layout: str, depth: int) -> None:
    """Unless a layout was given. The user's call is so many frames above the warning."""
    if not isinstance(layout, _Unstated):
        return
    for shape in {tuple(getattr(image, "shape", ())) for image in images}:
        if len(shape) == 3 and (
            (shape[0] <= 4 and min(shape[1:]) >= 8) or container.looks_channel_first(shape)
        ):
            warnings.warn(
                f"an image of shape {shape} looks channel-first; "
                'give layout="CHW" if it is, or else layout="HWC"',
                stacklevel=depth,
            )
            return


def encode(
    image: ArrayLike,
    codec: Codec | None = None,
    device: str = "auto",
    threads: int | None = None,
    *,
    layout: str = UNSTATED,
) -> bytes:
    """Compress one image.

    Parameters
    ----------
    image : array_like
        (H, W) or (H, W, C); uint8, uint16, int16, uint32, int32, float32 or float64; from NumPy,
        CuPy, Pillow, or anything with DLPack. It is never modified. NaN and infinities come back
        where they were, and a PSNR is that of the other samples.
    codec : Codec, optional
        The default is ``Wavelet(psnr=40)``.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. The bytes do not depend on it.
    threads : int, optional
        The default is every core.
    layout : {"HWC", "CHW"}
        Whether an image's channels are its last axis or its first. The file does not depend on it.

    Returns
    -------
    bytes
        A .gpc file, or a JPEG for `Jpeg` and `LosslessJpeg`.

    Examples
    --------
    >>> import numpy as np, gpucodec
    >>> image = np.arange(64 * 64, dtype=np.uint16).reshape(64, 64)
    >>> data = gpucodec.encode(image, gpucodec.Wavelet(psnr=60))
    >>> gpucodec.metrics.psnr(image, gpucodec.decode(data)) >= 60
    True
    """
    return _encode_all([image], False, codec, device, threads, layout)[0]


def encode_batch(
    images: Iterable[ArrayLike],
    codec: Codec | None = None,
    device: str = "auto",
    threads: int | None = None,
    *,
    layout: str = UNSTATED,
) -> list[bytes]:
    """Compress a sequence of images, whose shapes may differ, or one (N, H, W, C) array.

    Parameters
    ----------
    images : sequence of array_like, or array_like
        Each as for `encode`, in any shapes; or one (N, H, W) or (N, H, W, C) array.
    codec : Codec, optional
        The default is ``Wavelet(psnr=40)``.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    layout : {"HWC", "CHW"}
        Whether an image's channels are its last axis or its first. The file does not depend on it.

    Returns
    -------
    list of bytes
        For each image, what `encode` gives.
    """
    return _encode_all(split_batch(images), True, codec, device, threads, layout)


def _encode_all(
    images: list[Any],
    numbered: bool,
    codec: Codec | None,
    device: str,
    threads: int | None,
    layout: str,
) -> list[bytes]:
    """Plain arrays go to a native encoder as they are. What that leaves takes the general way."""
    files: list[Any] = [None] * len(images)
    if not as_codec(codec)._takes_any_array:  # Such a codec finds the axes itself.
        warn_if_channel_first(images, layout, 4)
    channels_first = validate.choice("layout", layout, ("HWC", "CHW")) == "CHW"
    if (encoder := as_codec(codec)._native()) and (
        plain := core.PlainImages(images, channels_first)
    ).samples:
        backend = select(device, plain.samples, () if plain.is_all else images)
        files = backend.encode_plain(encoder, plain, thread_count(threads)) or files
        if None not in files:
            return cast(list[bytes], files)
    rest = [i for i, file in enumerate(files) if file is None]
    sources = sources_of(
        images, rest, layout, numbered=numbered, wide=as_codec(codec)._takes_any_array
    )
    for i, encoded in zip(rest, encode_sources(sources, codec, device, threads), strict=True):
        files[i] = encoded.data
    return files


def repack(
    jpeg: Buffer, threads: int | None = None, *, max_pixels: int | None = MAX_PIXELS
) -> bytes:
    """Make a JPEG smaller, such that `unpack` gives it back byte for byte.

    `decode` and `coefficients` read the result directly. A JPEG that cannot be rebuilt from its
    coefficients is stored as it is.

    Parameters
    ----------
    jpeg : bytes-like
        A whole JPEG file.
    threads : int, optional
        The default is every core that the process may use.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Returns
    -------
    bytes
        A .gpc file.
    """
    data = as_data(jpeg)
    if not markers.is_jpeg(data):
        raise UnsupportedError("the data is not a JPEG")
    return repacking.repack(data, thread_count(threads), max_pixels)


def split_batch(images: Any) -> list[Any]:
    """The images of a batch."""
    if hasattr(images, "__dlpack__") or hasattr(images, "__array_interface__"):
        images = as_array(images)
        if images.ndim not in (3, 4):
            raise UnsupportedError(
                f"a batch in one array is (N, H, W) or (N, H, W, C), not {images.shape}"
            )
        return (
            list(images)
            if isinstance(images, np.ndarray)
            else [images[i] for i in range(len(images))]
        )
    return list(images)


def to_source(image: Any, label: str = "", layout: str = "HWC") -> Source:
    """Check an image that must suit any codec as it is, and give it its channel axis."""
    source = _any_source(image, layout, label)
    require_plain(source)
    return source


def sources_of(
    images: Sequence[Any],
    which: Iterable[int],
    layout: str,
    *,
    numbered: bool = True,
    plain: bool = False,
    wide: bool = False,
) -> list[Source]:
    """Check some of a batch, as `to_source` does if `plain`. Like arrays are checked once."""
    checked: set[object] = set()
    sources, on_gpu = [], getattr(sys.modules.get("cupy"), "ndarray", None)
    for i in which:
        image, label, key = images[i], f"image {i}" * numbered, None
        if image.flags.aligned if type(image) is np.ndarray else type(image) is on_gpu:
            pixels = image.transpose(1, 2, 0) if layout == "CHW" and image.ndim == 3 else image
            shape, dtype = pixels.shape, pixels.dtype
            if image.size and image.size <= container.MAX_SIDE:  # Then any sides will do.
                key = (dtype, len(shape), shape[2:])
        if key in checked:
            header = container.Header(shape, dtype, {})
            sources.append(Source(pixels if len(shape) == 3 else pixels[..., None], header, label))
            continue
        source = (
            to_source(image, label, layout) if plain else _any_source(image, layout, label, wide)
        )
        if key and dtype.isnative and composite.fits_one_file(source):
            checked.add(key)
        sources.append(source)
    return sources


def require_plain(source: Source) -> None:
    """Refuse what only a composite file holds."""
    dtype, shape = source.header.dtype, source.header.shape
    with validate.naming(source.label):
        if dtype not in container.DTYPES:
            raise UnsupportedError(
                f"the sample type must be uint8, uint16, int16 or float32, not {dtype}"
            )
        if not composite.fits_one_file(source):
            raise UnsupportedError(
                f"an image's shape is (H, W), or (H, W, C) with up to 256 channels, not {shape}"
            )


def _any_source(image: Any, layout: str, label: str = "", wide: bool = False) -> Source:
    """If `wide`, any integer type will do."""
    validate.choice("layout", layout, ("HWC", "CHW"))
    with validate.naming(label):
        if (pillow := sys.modules.get("PIL.Image")) and isinstance(image, pillow.Image):
            from gpucodec.formats.common import from_pillow

            image, layout = from_pillow(image).pixels, "HWC"
        pixels = as_array(image)
        if pixels.dtype not in container.ARRAY_DTYPES and not (wide and pixels.dtype.kind in "iu"):
            raise UnsupportedError(
                "the sample type must be uint8, uint16, int16, uint32, int32, float32 or float64, "
                f"not {pixels.dtype}"
            )
        if pixels.ndim not in (2, 3):
            raise UnsupportedError(f"an image's shape is (H, W) or (H, W, C), not {pixels.shape}")
        if layout == "CHW" and pixels.ndim == 3:
            pixels = pixels.transpose(1, 2, 0)
        source = source_of(pixels, {})._replace(label=label)
    if layout == "HWC" and source.header.shape3[2] > container.MAX_CHANNELS:
        return source._replace(channel_first=container.looks_channel_first(pixels.shape))
    return source


def source_of(pixels: Array, chunks: Mapping[Chunk, Data]) -> Source:
    """Check an array's size, and give it its channel axis. The chunks say whether it has frames."""
    shape = pixels.shape[Chunk.FRAMES in chunks :]
    if 0 in shape:
        raise UnsupportedError(f"the image is empty: its shape is {shape}")
    if max(shape) > container.MAX_SIDE:
        raise UnsupportedError(
            f"a side of {max(shape):,} pixels is over the limit of {container.MAX_SIDE:,}"
        )
    header = container.Header(shape, pixels.dtype, chunks)
    return Source(pixels if len(shape) == 3 else pixels[..., None], header)


def writes_jpeg(codec: Codec) -> bool:
    """Whether the codec's files are JPEGs, and not .gpc files."""
    return isinstance(codec, Jpeg | LosslessJpeg)


def as_codec(codec: Any) -> Codec:
    """Check a `codec` argument."""
    if codec is not None and not isinstance(codec, Codec):
        raise OptionError(f"codec must be a codec object, such as Wavelet(psnr=40), not {codec!r}")
    return codec or Wavelet()


def encode_sources(
    sources: Sequence[Source],
    codec: Codec | None,
    device: str,
    threads: int | None,
    measure: bool = False,
) -> list[Encoded]:
    """Run a codec on the device that suits. If `measure`, each result carries its PSNR."""
    chosen = as_codec(codec)
    direct = composite.are_direct(chosen, sources)
    for source in sources if writes_jpeg(chosen) and not direct else ():
        require_plain(source)
    samples = [source.pixels.size for source in sources]
    backend = select(device, sum(samples), [source.pixels for source in sources])
    run = (
        chosen._encode
        if writes_jpeg(chosen) or chosen._takes_any_array
        else partial(composite.encode, chosen, all_direct=direct)
    )
    return backend.run(
        lambda worker, subbatch: run(worker, subbatch, measure),
        sources,
        samples,
        thread_count(threads),
        chosen._takes_whole_batches and direct,
    )
