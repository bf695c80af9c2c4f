"""Measures that compare neighbourhoods, and not single samples."""

import math
from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.metrics.distortion import decibels_of, each, peaks_of, stack_squares
from gpucodec.quantize.tables import loss_table
from gpucodec.transforms.blocks import dct
from gpucodec.transforms.planes import to_tiles
from gpucodec.typing import Array, ArrayLike

_PIECE = 1 << 17  # Samples handled at once on the host, to stay in its cache.


def _planes(stack: Array, dtype: Any) -> Array:
    """(N, C, H, W)"""
    if stack.ndim not in (3, 4):
        raise UnsupportedError(f"an image's shape is (H, W) or (H, W, C), not {stack.shape[1:]}")
    return stack.reshape(*stack.shape[:3], -1).transpose(0, 3, 1, 2).astype(dtype, order="C")


def _window_sums(x: Array, rows: int, columns: int) -> Array:
    for size in (rows, columns):
        count = x.shape[-2] - size + 1
        total = x[..., :count, :] if size == 1 else x[..., :count, :] + x[..., 1 : count + 1, :]
        for i in range(2, size):
            total += x[..., i : i + count, :]
        x = total.swapaxes(-1, -2)
    return x


def _similarity(a: Array, b: Array, window: int, peaks: Array) -> Array:
    """The mean over channels and windows. A window is cut to the size of a small image."""
    rows, columns = (min(window, side) for side in (*a.shape, 1, 1)[1:3])
    xp, n, totals, count = namespace(a), rows * columns, np.zeros(len(a)), 0
    small = a.dtype == b.dtype == np.uint8 and n <= 64  # Then every sum and product fits int32.
    row = math.prod(a.shape[2:])
    strip = max(_PIECE << 8 * (xp is not np), row) // row + 3 * rows
    k1, k2 = (
        like(((share * peaks) ** 2 * n * m)[:, None, None, None], a, np.float64)
        for share, m in ((0.01, n), (0.03, n - 1))
    )
    for top in range(0, (*a.shape, 1)[1] - rows + 1, strip):
        x, y = (
            _planes(
                own[:, top : top + strip + rows - 1] if own.ndim > 1 else own,
                np.int32 if small else np.float64,
            )
            for own in (a, b)
        )
        sx, sy, squares, sxy = (
            _window_sums(v, rows, columns) for v in (x, y, x * x + y * y, x * y)
        )
        product, energy = sx * sy, sx * sx + sy * sy
        terms = (
            (2 * product + k1, energy + k1),
            (2 * (n * sxy - product) + k2, n * squares - energy + k2),
        )
        # Two equal flat windows agree perfectly, though both halves of their fraction are zero.
        mean, spread = (
            over / under
            if peaks.all() and n > 1
            else xp.where(under > 0, over, 1) / xp.where(under > 0, under, 1)
            for over, under in terms
        )
        totals += to_host((mean * spread).reshape(len(a), -1).sum(axis=1))
        count += mean.size // len(a)
    return totals / count


@where_it_lives
def ssim(
    a: ArrayLike,
    b: ArrayLike,
    data_range: float | None = None,
    *,
    window: int = 7,
    batch: bool | None = None,
) -> float | Array:
    """The structural similarity index over uniform windows, as scikit-image computes it by default.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    data_range : float, optional
        The peak. The default is 255 for uint8, and otherwise the range of `a`.
    window : int
        The side of the windows.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        At most 1, the mean over channels and windows; an array for a batch.
    """
    window = validate.integer("window", window, 1)
    return each(lambda x, y: _similarity(x, y, window, peaks_of(x, data_range)), a, b, batch)


@where_it_lives
def uqi(a: ArrayLike, b: ArrayLike, *, window: int = 8, batch: bool | None = None) -> float | Array:
    """Wang and Bovik's universal quality index: SSIM without its constants.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    window : int
        The side of the windows.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        From -1 to 1; an array for a batch.
    """
    window = validate.integer("window", window, 1)
    return each(lambda x, y: _similarity(x, y, window, np.zeros(len(x))), a, b, batch)


def _masking(plane: Array, coefficients: Array, weights: Array) -> Array:
    """How large an error each block hides: its weighted AC energy, less where it is a mere edge."""
    xp = namespace(plane)

    def spread(side: int) -> Array:
        tiles = to_tiles(plane, side, side)
        return cast(
            Array,
            ((tiles - tiles.mean(axis=-1, keepdims=True)) ** 2).sum(axis=-1)
            * (side**2 / (side**2 - 1)),
        )

    whole, quarters = spread(8), to_tiles(spread(4), 2, 2).sum(axis=-1)
    energy = (coefficients[..., 1:] ** 2 * weights[1:]).sum(axis=-1)
    return xp.sqrt(energy * quarters / xp.where(whole > 0, whole, 1)) / 32


@where_it_lives
def psnr_hvs_m(
    a: ArrayLike, b: ArrayLike, data_range: float | None = None, *, batch: bool | None = None
) -> float | Array:
    """Ponomarenko et al.'s PSNR-HVS-M, over whole 8 x 8 blocks. RGB is measured by its luma.

    Parameters
    ----------
    a, b : array_like
        The original and the other image, of one shape; or two batches.
    data_range : float, optional
        The peak. The default is 255 for uint8, and otherwise the range of `a`.
    batch : bool, optional
        Whether the first axis counts images. By default it does for four axes, and for a list.

    Returns
    -------
    float or array
        In dB; an array for a batch.
    """

    def measure(first: Array, second: Array) -> Array:
        xp = namespace(first)
        height, width = (side // 8 * 8 for side in (*first.shape, 0, 0)[1:3])
        if not (height and width):
            raise UnsupportedError("PSNR-HVS-M needs an image of at least 8 x 8")
        images = [x[:, :height, :width] for x in (first, second)]
        if first.shape[3:] == (3,):
            images = [
                x.astype(np.float64) @ like((0.299, 0.587, 0.114), x, np.float64) for x in images
            ]
        # Both of the paper's tables come from JPEG's luminance table.
        table = loss_table(1).ravel()
        sensitivity, weights = (
            like(t, first, np.float64) for t in (25.735088 / table, (10 / table) ** 2)
        )
        x, y = (_planes(own, np.float64) for own in images)
        cx, cy = (to_tiles(dct(plane), 8, 8) for plane in (x, y))
        hidden = xp.maximum(_masking(x, cx, weights), _masking(y, cy, weights))[..., None] / weights
        hidden[..., 0] = 0
        errors = xp.maximum(abs(cx - cy) - hidden, 0) * sensitivity
        return decibels_of(peaks_of(first, data_range), stack_squares(errors))

    return each(measure, a, b, batch)
