"""Colour spaces, for arrays whose last axis is R, G and B from 0 to 255."""

from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import as_array, like, namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.transforms.planes import as_floats
from gpucodec.typing import Array, ArrayLike

_LUMA = np.array([0.299, 0.587, 0.114])
_YCBCR = np.array([_LUMA, ((0, 0, 1) - _LUMA) / 1.772, ((1, 0, 0) - _LUMA) / 1.402])
# A matrix and an offset.
LINEAR_SPACES = {
    "rgb": (np.eye(3), (0, 0, 0)),
    "ycbcr": (_YCBCR, (0, 128, 128)),
    "ycbcr-studio": (_YCBCR * [[219], [224], [224]] / 255, (16, 128, 128)),
    "yiq": (
        np.array(
            [_LUMA, (0.59590059, -0.27455667, -0.32134392), (0.21153661, -0.52273617, 0.31119955)]
        ),
        (0, 0, 0),
    ),
}
SPACES = (*LINEAR_SPACES, "reversible")

_XYZ = np.array(
    [[0.412453, 0.357580, 0.180423], [0.212671, 0.715160, 0.072169], [0.019334, 0.119193, 0.950227]]
)
_D65 = np.array([[0.95047], [1], [1.08883]])


def _three_channels(x: Any) -> Array:
    x = as_floats(x)
    if x.shape[-1:] != (3,):
        raise UnsupportedError(f"colours need three channels in the last axis, not shape {x.shape}")
    return cast(Array, x)


def _mix(x: Array, matrix: Any) -> Array:
    return (x.reshape(-1, 3) @ like(np.transpose(matrix), x)).reshape(x.shape)


@where_it_lives
def to_colour(rgb: ArrayLike, space: str = "ycbcr") -> Array:
    """Convert to "ycbcr" (JPEG's), "ycbcr-studio" (Y from 16), "yiq", "rgb" or "reversible".

    The last is JPEG 2000's: floor((R + 2G + B) / 4), B - G and R - G, exact for whole numbers.

    Parameters
    ----------
    rgb : array_like
        (..., 3), from 0 to 255.
    space : {"ycbcr", "ycbcr-studio", "yiq", "rgb", "reversible"}
        The colour space.

    Returns
    -------
    array
        (..., 3), in that space.
    """
    x = _three_channels(rgb)
    if validate.choice("space", space, SPACES) == "reversible":
        red, green, blue = (x[..., c] for c in range(3))
        return namespace(x).stack(
            [(red + 2 * green + blue) // 4, blue - green, red - green], axis=-1
        )
    matrix, offset = LINEAR_SPACES[space]
    return _mix(x, matrix) + like(offset, x)


@where_it_lives
def from_colour(values: ArrayLike, space: str = "ycbcr") -> Array:
    """The inverse of `to_colour`, neither rounded nor clipped.

    Parameters
    ----------
    values : array_like
        (..., 3), in that space.
    space : {"ycbcr", "ycbcr-studio", "yiq", "rgb", "reversible"}
        The colour space.

    Returns
    -------
    array
        (..., 3), as RGB.
    """
    x = _three_channels(values)
    if validate.choice("space", space, SPACES) == "reversible":
        green = x[..., 0] - (x[..., 1] + x[..., 2]) // 4
        return namespace(x).stack([x[..., 2] + green, green, x[..., 1] + green], axis=-1)
    matrix, offset = LINEAR_SPACES[space]
    return _mix(x - like(offset, x), np.linalg.inv(matrix))


def _linear(levels: Array) -> Array:
    x = levels / 255
    return namespace(x).where(x > 0.04045, (abs(x + 0.055) / 1.055) ** 2.4, x / 12.92)


@where_it_lives
def to_lab(rgb: ArrayLike) -> Array:
    """sRGB as CIELAB, under the D65 white.

    Parameters
    ----------
    rgb : array_like
        (..., 3), from 0 to 255.

    Returns
    -------
    array
        (..., 3): L from 0 to 100, a and b.
    """
    rgb = as_array(rgb)
    if rgb.dtype == np.uint8:
        x = _three_channels(like(_linear(np.arange(256.0)), rgb, np.float32).take(rgb))
    else:
        x = _linear(_three_channels(rgb))
    xp, xyz = namespace(x), _mix(x, _XYZ / _D65)
    # The cube root, by the functions that NumPy vectorises; then the straight part near black.
    f = xp.where(xyz > 0.008856, xp.exp(xp.log(xp.maximum(xyz, 0.008)) / 3), 7.787 * xyz + 16 / 116)
    return _mix(f, [[0, 116, 0], [500, -500, 0], [0, 200, -200]]) - like((16, 0, 0), x)
