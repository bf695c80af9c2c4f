"""Predictions from a picture's own samples, for analysis. `quantize.dpcm` closes the loop."""

from typing import cast

from gpucodec import validate
from gpucodec.backends.arrays import namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.transforms.planes import as_planes
from gpucodec.typing import Array, ArrayLike


def predictor_number(predictor: int | str) -> int:
    """From 1 to 7 as in lossless JPEG; "median" is 8."""
    return 8 if predictor == "median" else validate.integer("predictor", predictor, 1, 8)


def _with_border(x: Array) -> Array:
    return namespace(x).pad(x, [(0, 0)] * (x.ndim - 2) + [(1, 1)] * 2, mode="edge")


@where_it_lives
def predict(x: ArrayLike, predictor: int | str = "median") -> Array:
    """Each sample's prediction from those to its left (A), above (B) and above left (C).

    Predictors 1 to 7 are A, B, C, A+B-C, A+(B-C)/2, B+(A-C)/2 and (A+B)/2; "median" is JPEG-LS's.
    The first row is predicted from the left, the first column from above, and their corner as 0.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    predictor : int or "median"
        From 1 to 7 as in lossless JPEG, or that of JPEG-LS.

    Returns
    -------
    array
        In the shape of `x`.
    """
    x = as_planes(x)
    xp = namespace(x)
    a, b, c = x[..., 1:, :-1], x[..., :-1, 1:], x[..., :-1, :-1]
    weights = (
        (1, 0, 0),
        (0, 1, 0),
        (0, 0, 1),
        (1, 1, -1),
        (1, 0.5, -0.5),
        (0.5, 1, -0.5),
        (0.5, 0.5, 0),
        (1, 1, -1),
    )
    number = predictor_number(predictor)
    left, above, corner = weights[number - 1]
    guess = left * a + above * b + corner * c
    out = xp.zeros(x.shape, x.dtype)
    out[..., 1:, 1:] = (
        guess if number < 8 else xp.minimum(xp.maximum(guess, xp.minimum(a, b)), xp.maximum(a, b))
    )
    out[..., 0, 1:], out[..., 1:, 0] = x[..., 0, :-1], x[..., :-1, 0]
    return out


@where_it_lives
def difference_image(x: ArrayLike, kind: str = "horizontal") -> Array:
    """Each sample less the one to its left; or, for "laplacian", four times it less its four
    neighbours.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    kind : {"horizontal", "laplacian"}
        Edges are repeated for either.

    Returns
    -------
    array
        In the shape of `x`.
    """
    x = as_planes(x)
    around = _with_border(x)
    left = around[..., 1:-1, :-2]
    if validate.choice("kind", kind, ("horizontal", "laplacian")) == "horizontal":
        return x - left
    return cast(
        Array, 4 * x - left - around[..., 1:-1, 2:] - around[..., :-2, 1:-1] - around[..., 2:, 1:-1]
    )
