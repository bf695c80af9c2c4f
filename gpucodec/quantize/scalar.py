"""Scalar quantisers. Each gives its result in steps: multiply by the step to reconstruct."""

import math
from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array, like, namespace, on_gpu
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import OptionError
from gpucodec.transforms.planes import as_floats
from gpucodec.typing import Array, ArrayLike

_LAWS = {"mu": 255.0, "a": 87.6}


def _in_steps(x: Any, step: Any) -> Array:
    x = as_floats(x)
    if not on_gpu(step):
        if not (np.isfinite(step) & (np.asarray(step) > 0)).all():
            raise OptionError(f"a step must be above 0, not {step!r}")
        step = like(step, x)
    return cast(Array, x / step)


@where_it_lives
def midtread(x: ArrayLike, step: ArrayLike = 1) -> Array:
    """floor(x / step + ½). A step may be an array.

    Parameters
    ----------
    x : array_like
        Samples, in any shape.
    step : float or array_like
        Above 0. An array is broadcast against `x`.

    Returns
    -------
    array
        Whole numbers of steps, as floats.
    """
    steps = _in_steps(x, step)
    return namespace(steps).floor(steps + 0.5)


@where_it_lives
def midrise(x: ArrayLike, step: ArrayLike = 1) -> Array:
    """ceil(x / step) - ½, which has no zero.

    Parameters
    ----------
    x : array_like
        Samples, in any shape.
    step : float or array_like
        Above 0. An array is broadcast against `x`.

    Returns
    -------
    array
        Odd multiples of half a step, in steps.
    """
    steps = _in_steps(x, step)
    return namespace(steps).ceil(steps) - 0.5


@where_it_lives
def dead_zone(x: ArrayLike, step: ArrayLike = 1, rounding: float = 0) -> Array:
    """sign(x) floor(|x| / step + rounding). With no rounding, the zero bin is two steps wide.

    Parameters
    ----------
    x : array_like
        Samples, in any shape.
    step : float or array_like
        Above 0. An array is broadcast against `x`.
    rounding : float
        From 0 to 0.5, which is midtread.

    Returns
    -------
    array
        Whole numbers of steps, as floats.
    """
    steps = _in_steps(x, step)
    xp = namespace(steps)
    return xp.sign(steps) * xp.floor(abs(steps) + validate.number("rounding", rounding, 0, 0.5))


@where_it_lives
def centroids(x: ArrayLike, bins: ArrayLike) -> tuple[Array, Array]:
    """The distinct values of `bins`, and the mean of the samples in each: the best reconstruction.

    Parameters
    ----------
    x : array_like
        Samples, in any shape.
    bins : array_like
        Each sample's bin.

    Returns
    -------
    bins, means
        arrays: Flat, in rising order of bin.
    """
    x, bins = as_floats(x).ravel(), as_array(bins).ravel()
    xp = namespace(x)
    distinct = xp.unique(bins)
    ranks = xp.searchsorted(distinct, bins)
    return distinct, (xp.bincount(ranks, weights=x) / xp.bincount(ranks)).astype(x.dtype)


def _law(law: str, parameter: float | None) -> float:
    usual = _LAWS[validate.choice("law", law, _LAWS)]
    return usual if parameter is None else validate.number("parameter", parameter, 1)


@where_it_lives
def compress_amplitude(x: ArrayLike, law: str = "mu", parameter: float | None = None) -> Array:
    """Compand samples from -1 to 1 by the "mu" law (μ = 255) or the "a" law (A = 87.6).

    Parameters
    ----------
    x : array_like
        Samples, in any shape.
    law : {"mu", "a"}
        The companding law.
    parameter : float, optional
        μ or A, of at least 1.

    Returns
    -------
    array
        From -1 to 1.
    """
    x, p = as_floats(x), _law(law, parameter)
    xp, scaled = namespace(x), abs(x) * p
    if law == "mu":
        return cast(Array, xp.sign(x) * xp.log1p(scaled) / math.log1p(p))
    return cast(
        Array,
        (
            xp.sign(x)
            * (xp.minimum(scaled, 1) + xp.log1p(xp.maximum(scaled - 1, 0)))
            / (1 + math.log(p))
        ),
    )


@where_it_lives
def expand_amplitude(y: ArrayLike, law: str = "mu", parameter: float | None = None) -> Array:
    """The inverse of `compress_amplitude`.

    Parameters
    ----------
    y : array_like
        Companded samples.
    law : {"mu", "a"}
        The companding law.
    parameter : float, optional
        μ or A, of at least 1.

    Returns
    -------
    array
        From -1 to 1.
    """
    y, p = as_floats(y), _law(law, parameter)
    xp = namespace(y)
    if law == "mu":
        return cast(Array, xp.sign(y) * xp.expm1(abs(y) * math.log1p(p)) / p)
    scaled = abs(y) * (1 + math.log(p))
    return cast(Array, xp.sign(y) * xp.where(scaled < 1, scaled, xp.exp(scaled - 1)) / p)
