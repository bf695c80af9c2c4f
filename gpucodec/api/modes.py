"""Decoded images in the channels that were asked for."""

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import namespace
from gpucodec.errors import UnsupportedError
from gpucodec.typing import Array

_LUMA = (19595, 38470, 7471)  # ITU-R 601 in 16 bits, as Pillow has it.


def checked(mode: str | None) -> str | None:
    """Check a `mode` argument."""
    return validate.choice("mode", mode, (None, "RGB", "L", "P"))


def unsuited(mode: str, channels: int) -> UnsupportedError:
    """The error for an image of too many channels."""
    needs = "a palette or one channel" if mode == "P" else "up to 4 channels"
    return UnsupportedError(f'mode="{mode}" needs {needs}, and the image has {channels}')


def convert(image: Array, mode: str | None, frames: bool = False) -> Array:
    """Alpha is dropped, and the type is kept. Under "P", the image must be indices or grey."""
    if mode is None:
        return image
    xp = namespace(image)
    image = image if image.ndim == 3 + frames else image[..., None]
    channels = image.shape[-1]
    if channels > (1 if mode == "P" else 4):
        raise unsuited(mode, channels)
    if mode == "RGB":
        colours = image[..., :3] if channels > 2 else xp.concatenate([image[..., :1]] * 3, axis=-1)
        return xp.ascontiguousarray(colours)
    if channels < 3:
        return xp.ascontiguousarray(image[..., 0])
    whole = image.dtype.kind in "iu"
    wide = np.int64 if whole else np.float64
    red, green, blue = (image[..., c].astype(wide) * weight for c, weight in enumerate(_LUMA))
    total: Array = red + green + blue
    return ((total + 0x8000) >> 16 if whole else total / 0x10000).astype(image.dtype)
