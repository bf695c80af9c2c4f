"""Other libraries' codecs, for comparison only."""

import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image

from gpucodec.stages.base import geometric
from gpucodec.typing import Array


class Reference(NamedTuple):
    """A codec for uint8 grey or RGB, and its settings from the finest to the coarsest."""

    values: Sequence[Any]
    encode: Callable[[Array, Any], bytes]
    decode: Callable[[bytes], Array]


def _save(image: Array, name: str, **options: Any) -> bytes:
    Image.fromarray(image).save(buffer := io.BytesIO(), name, **options)
    return buffer.getvalue()


def _load(data: bytes) -> Array:
    return np.asarray(Image.open(io.BytesIO(data)))


def _jpeg2000(image: Array, ratio: float) -> bytes:
    return _save(
        image,
        "JPEG2000",
        irreversible=True,
        mct=int(image.ndim == 3),
        no_jp2=True,
        quality_layers=[ratio],
    )


def _avif(image: Array, quality: int) -> bytes:
    return _save(
        image,
        "AVIF",
        quality=quality,
        speed=6,
        subsampling="4:4:4",
        advanced={"tune": "psnr"},
        max_threads=1,
    )


REFERENCES = {
    "jpeg2000": Reference(geometric(1.5, 400), _jpeg2000, _load),
    "jpegls": Reference(
        range(128),
        lambda image, error: imagecodecs.jpegls_encode(image, level=error),
        imagecodecs.jpegls_decode,
    ),
    "webp": Reference(
        range(100, -1, -1), lambda image, quality: _save(image, "WEBP", quality=quality), _load
    ),
    "avif": Reference(range(99, -1, -1), _avif, _load),
    "jpegxl": Reference(
        geometric(0.1, 25),
        lambda image, distance: imagecodecs.jpegxl_encode(image, distance=distance, effort=7),
        imagecodecs.jpegxl_decode,
    ),
}


class BoundedReference(NamedTuple):
    """A codec for float arrays that takes a largest error. It decodes to the like of an array."""

    encode: Callable[[Array, float], bytes]
    decode: Callable[[bytes, Array], Array]


BOUNDED_REFERENCES = {
    "sz3": BoundedReference(
        lambda array, error: imagecodecs.sz3_encode(array, mode="abs", abs=error),
        lambda data, like: imagecodecs.sz3_decode(data, like.shape, like.dtype),
    ),
    "sperr": BoundedReference(
        lambda array, error: imagecodecs.sperr_encode(array, error, "pwe", numthreads=1),
        lambda data, like: imagecodecs.sperr_decode(data, numthreads=1),
    ),
}
OTHERS = (*REFERENCES, *BOUNDED_REFERENCES)  # The names of all that are not ours.
