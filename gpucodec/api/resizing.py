"""Resizes a decoded picture, in the cases that a worker's `resample` does not cover alone."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.api import modes
from gpucodec.backends.arrays import assign, like, namespace
from gpucodec.backends.protocol import RESAMPLED_TYPES, Targets, Worker
from gpucodec.errors import OptionError, UnsupportedError
from gpucodec.native import core
from gpucodec.typing import Array


class Normalisation(NamedTuple):
    """Samples become (sample - mean) / std in float32, with one of each for every channel."""

    mean: NDArray[np.float32]
    std: NDArray[np.float32]

    @classmethod
    def of(cls, mean: Any, std: Any) -> "Normalisation":
        """Each is a number, or one for each channel."""
        try:
            own = cls(*np.array(np.broadcast_arrays(np.ravel(mean), np.ravel(std)), np.float32))
        except (TypeError, ValueError):
            raise OptionError("mean and std must be numbers, or one for each channel") from None
        if not (own.mean.size and np.isfinite(own).all() and (own.std > 0).all()):
            raise OptionError("mean and std must be finite, and std above 0")
        return own

    def for_channels(self, count: int) -> "Normalisation":
        """With one of each for so many channels."""
        if len(self.mean) not in (1, count):
            raise OptionError(f"mean and std have {len(self.mean)} values, for {count} channel(s)")
        return Normalisation(*(np.broadcast_to(own, count) for own in self))

    def levels(self) -> NDArray[np.float32]:
        """For 8-bit samples, which count from 0 to 1, unless the mean or the std is above that."""
        peak = np.float32(1 if max(self.mean.max(), self.std.max()) > 1 else 255)
        centred = np.arange(256, dtype=np.float32) / peak - self.mean[:, None]
        return np.asarray(centred / self.std[:, None], np.float32)


def resize_into(
    worker: Worker,
    image: Array,
    out: Array,
    *,
    flip: bool = False,
    nearest: bool = False,
    alpha: bool = False,
    normalisation: Normalisation | None = None,
) -> None:
    """Both are (H, W, C). `image` is on the worker's device, and may end in `alpha`."""
    xp, dtype = namespace(image), image.dtype
    resizes = image.shape[:2] != out.shape[:2]
    is_bytes = dtype == np.uint8
    weighted = alpha and is_bytes and resizes and not nearest and image.shape[2] == out.shape[2]
    if dtype in RESAMPLED_TYPES and not weighted and (is_bytes or not normalisation):
        worker.resample(
            [image], Targets([out], [flip], normalisation and normalisation.levels()), nearest
        )
        return
    if weighted:
        made = xp.empty(out.shape, dtype)
        worker.resample([_premultiplied(image)], Targets([made], [False]))
        resize_into(worker, _straight(made), out, flip=flip, normalisation=normalisation)
        return
    if image.shape[2] != out.shape[2]:
        image = modes.convert(image, "RGB" if out.shape[2] == 3 else "L").reshape(
            *image.shape[:2], -1
        )
    if resizes:
        image = _picked(image, out.shape) if nearest else _in_doubles(worker, image, out.shape)
    image = image[:, ::-1] if flip else image
    if normalisation:
        image = image.astype(np.float32)
        image = (image - like(normalisation.mean, image)) / like(normalisation.std, image)
    assign(out, image)


def _picked(image: Array, shape: tuple[int, ...]) -> Array:
    for axis in (0, 1):
        places = core.resize_taps(image.shape[axis], shape[axis], True, False)[::3]
        image = image.take(like(places, image, np.int64), axis=axis)
    return image


def _in_doubles(worker: Worker, image: Array, shape: tuple[int, ...]) -> Array:
    xp, dtype = namespace(image), image.dtype
    if dtype.kind == "c":
        raise UnsupportedError("complex samples cannot be resized")
    own = dtype if dtype in RESAMPLED_TYPES else np.dtype(np.float64)
    made = xp.empty(shape, own)
    worker.resample([image.astype(own, copy=False)], Targets([made], [False]))
    return (made if own == dtype or dtype.kind == "f" else xp.rint(made)).astype(dtype, copy=False)


def _premultiplied(image: Array) -> Array:
    """Pillow weighs colours by their opacity, so that those of clear pixels do not bleed."""
    product = image[..., :-1].astype(np.int32) * image[..., -1:] + 128
    colours = ((product + (product >> 8)) >> 8).astype(np.uint8)
    return namespace(image).concatenate([colours, image[..., -1:]], axis=2)


def _straight(image: Array) -> Array:
    xp, opacity = namespace(image), image[..., -1:]
    colours = image[..., :-1].astype(np.int32) * 255 // xp.where(opacity == 0, 255, opacity)
    return xp.concatenate([xp.minimum(colours, 255).astype(np.uint8), opacity], axis=2)
