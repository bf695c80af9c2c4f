"""Quantisers that are serial along a row. Each returns int32 indices and the reconstruction."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import namespace, to_host
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import OptionError
from gpucodec.native import core
from gpucodec.transforms.planes import as_planes
from gpucodec.transforms.prediction import predictor_number
from gpucodec.typing import Array, ArrayLike


def run(
    loop: Callable[..., None],
    given: Array,
    *settings: Any,
    decoding: bool = False,
    first_column: Array | float = 0,
) -> tuple[Array, Array]:
    """Run a loop of native/classical/feedback.hpp on each plane of samples or, if `decoding`, of
    indices. A setting is one for all, or an array with one for each.
    """
    planes = np.array(to_host(given), np.int32 if decoding else np.float32, order="C").reshape(
        -1, *given.shape[-2:]
    )
    indices, decoded = (
        planes if decoding else np.empty(planes.shape, np.int32),
        np.empty(given.shape, np.float32),
    )
    decoded[..., 0] = to_host(first_column)
    each = (np.broadcast_to(own, given.shape[:-2]).ravel().tolist() for own in settings)
    for i, (out, *own) in enumerate(zip(decoded.reshape(planes.shape), *each, strict=True)):
        loop(None if decoding else planes[i], indices[i], out, *own)
    xp = namespace(given)
    return xp.asarray(indices.reshape(given.shape)), xp.asarray(decoded)


@where_it_lives
def dpcm(x: ArrayLike, step: float = 8, predictor: int | str = "median") -> tuple[Array, Array]:
    """Predict from reconstructed neighbours, and quantise the error. See `transforms.predict`.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    step : float
        Of the error's quantiser.
    predictor : int or "median"
        From 1 to 7 as in lossless JPEG, or that of JPEG-LS.

    Returns
    -------
    indices, reconstruction
        arrays: int32 and float, in the shape of `x`.
    """
    return run(
        core.dpcm, as_planes(x), predictor_number(predictor), validate.positive("step", step)
    )


@where_it_lives
def delta_modulate(x: ArrayLike, step: float = 6) -> tuple[Array, Array]:
    """One bit a sample: 1 for a step up from the last reconstruction.

    Rows start at their first sample.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    step : float
        How far one bit moves the reconstruction.

    Returns
    -------
    indices, reconstruction
        arrays: int32 and float, in the shape of `x`.
    """
    x = as_planes(x)
    return run(core.delta_modulate, x, validate.positive("step", step), first_column=x[..., 0])


@where_it_lives
def requantize(
    x: ArrayLike, levels: int, low: float = 0, high: float = 255, *, diffuse: bool = False
) -> tuple[Array, Array]:
    """Round to `levels` evenly spaced values from `low` to `high`, diffusing errors if asked.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    levels : int
        From 2 to 65536.
    low, high : float
        The first and the last value.
    diffuse : bool
        Spread each error by Floyd and Steinberg's weights.

    Returns
    -------
    indices, reconstruction
        arrays: int32 and float, in the shape of `x`.
    """
    top = validate.integer("levels", levels, 2, 65536) - 1
    if not low < high:
        raise OptionError(f"low must be below high, not {low} and {high}")
    step = (high - low) / top
    steps = (as_planes(x) - low) / step
    indices = (
        run(core.diffuse, steps, top)[0] if diffuse else (steps + 0.5).clip(0, top).astype(np.int32)
    )
    return indices, indices.astype(steps.dtype) * step + low
