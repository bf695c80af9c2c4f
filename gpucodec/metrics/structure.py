"""Measures that compare neighbourhoods, and not single samples."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import like, namespace
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.metrics.distortion import decibels, each, peak_of
from gpucodec.quantize.tables import loss_table
from gpucodec.transforms.blocks import dct
from gpucodec.transforms.planes import to_tiles
from gpucodec.typing import Array, ArrayLike

_PIECE = 1 << 17  # Samples handled at once on the host, to stay in its cache.


def _channels(a: Array, b: Array, dtype: Any = np.float64) -> Iterator[tuple[Array, Array]]:
    if a.ndim not in (2, 3):
        raise UnsupportedError(f"an image's shape is (H, W) or (H, W, C), not {a.shape}")
    a, b = (x.reshape(*x.shape[:2], -1) for x in (a, b))
    return ((a[..., c].astype(dtype), b[..., c].astype(dtype)) for c in range(a.shape[2]))


def _window_sums(x: Array, rows: int, columns: int) -> Array:
    for size in (rows, columns):
        count = len(x) - size + 1
        total = x[:count] if size == 1 else x[:count] + x[1 : count + 1]
        for i in range(2, size):
            total += x[i : i + count]
        x = total.T
    return x


def _similarity(a: Array, b: Array, window: int, c1: float, c2: float) -> float:
    """The mean over channels and windows. A window is cut to the size of a small image."""
    rows, columns = (min(window, side) for side in (*a.shape, 1)[:2])
    xp, n, total, count = namespace(a), rows * columns, 0.0, 0
    small = a.dtype == b.dtype == np.uint8 and n <= 64  # Then every sum and product fits int32.
    strip = max(_PIECE << 8 * (xp is not np), a.size // len(a)) // (a.size // len(a)) + 3 * rows
    for top in range(0, len(a) - rows + 1, strip):
        first, second = (image[top : top + strip + rows - 1] for image in (a, b))
        for x, y in _channels(first, second, np.int32 if small else np.float64):
            sx, sy, squares, sxy = (
                _window_sums(v, rows, columns) for v in (x, y, x * x + y * y, x * y)
            )
            product, energy = sx * sy, sx * sx + sy * sy
            k1, k2 = c1 * n * n, c2 * n * (n - 1)
            terms = (
                (2 * product + k1, energy + k1),
                (2 * (n * sxy - product) + k2, n * squares - energy + k2),
            )
            # Two equal flat windows agree perfectly, though both halves of their fraction are zero.
            mean, spread = (
                over / under if k2 else xp.where(under > 0, over, 1) / xp.where(under > 0, under, 1)
                for over, under in terms
            )
            total, count = total + float((mean * spread).sum()), count + mean.size
    return total / count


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

    def measure(x: Array, y: Array) -> float:
        peak = peak_of(x, data_range)
        return _similarity(x, y, window, (0.01 * peak) ** 2, (0.03 * peak) ** 2)

    return each(measure, a, b, batch)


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
    return each(_similarity, a, b, batch, window=validate.integer("window", window, 1), c1=0, c2=0)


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

    def measure(first: Array, second: Array) -> float:
        xp, peak = namespace(first), peak_of(first, data_range)
        height, width = (side // 8 * 8 for side in first.shape[:2])
        if not (height and width):
            raise UnsupportedError("PSNR-HVS-M needs an image of at least 8 x 8")
        images = [x[:height, :width] for x in (first, second)]
        if first.shape[2:] == (3,):
            images = [
                x.astype(np.float64) @ like((0.299, 0.587, 0.114), x, np.float64) for x in images
            ]
        # Both of the paper's tables come from JPEG's luminance table.
        table = loss_table(1).ravel()
        sensitivity, weights = (
            like(t, first, np.float64) for t in (25.735088 / table, (10 / table) ** 2)
        )
        errors = []
        for x, y in _channels(*images):
            cx, cy = (to_tiles(dct(plane), 8, 8) for plane in (x, y))
            hidden = (
                xp.maximum(_masking(x, cx, weights), _masking(y, cy, weights))[..., None] / weights
            )
            hidden[..., 0] = 0
            errors.append(float(((xp.maximum(abs(cx - cy) - hidden, 0) * sensitivity) ** 2).mean()))
        return decibels(peak, sum(errors) / len(errors))

    return each(measure, a, b, batch)
