"""Block transforms, as the matrix products T·X·Tᵀ.

The result has the input's shape, with each tile's coefficients where the tile was. A partial tile
at an edge gets the smaller transform of its own size, so every transform stays orthonormal.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import eigh, like, namespace, precise_type
from gpucodec.backends.scopes import where_it_lives
from gpucodec.errors import UnsupportedError
from gpucodec.transforms.matrices import dct_matrix, dft_matrix, wht_matrix
from gpucodec.transforms.planes import Tile, as_planes, from_tiles, tile_shape, to_tiles
from gpucodec.typing import Array, ArrayLike

_LARGEST = 8192  # A side whose matrix still fits in memory.


@where_it_lives
def block_transform(
    x: ArrayLike, matrix: Callable[[int], NDArray[Any]], block: Tile = 8, *, inverse: bool = False
) -> Array:
    """T·X·Tᵀ on each tile, or Tᴴ·Y·conj(T), where T is the orthonormal `matrix(size)`.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    matrix : callable
        Gives T for a side, as `dct_matrix` does.
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.
    inverse : bool
        Go from coefficients to samples.

    Returns
    -------
    array
        In the shape of `x`.
    """
    x = as_planes(x)
    for axis, side in zip((-1, -2), tile_shape(block, x.shape)[::-1], strict=True):
        length = x.shape[axis]
        side = min(side, length)
        if side > _LARGEST:
            raise UnsupportedError(f"a tile side of {side:,} is over the limit of {_LARGEST:,}")
        cut = length - length % side
        spans = [(slice(0, cut), side)] + [(slice(cut, None), length - cut)] * (cut < length)
        parts = []
        for span, size in spans:
            t = matrix(size).conj().T if inverse else matrix(size)
            part = x[..., span] if axis == -1 else x[..., span, :]
            dtype = np.result_type(x.dtype, np.complex64) if t.dtype.kind == "c" else x.dtype
            if axis == -1:
                rows = part.reshape(*x.shape[:-2], -1, size)  # A product for each picture.
                parts.append((rows @ like(t.T, x, dtype)).reshape(part.shape))
            else:
                parts.append(
                    (like(t, x, dtype) @ part.reshape(-1, size, x.shape[-1])).reshape(part.shape)
                )
        x = parts[0] if len(parts) == 1 else namespace(x).concatenate(parts, axis=axis)
    return x


@where_it_lives
def dct(x: ArrayLike, block: Tile = 8) -> Array:
    """The orthonormal DCT-II of each tile. `block=None` takes the whole picture.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        The coefficients, in the shape of `x`.
    """
    return block_transform(x, dct_matrix, block)


@where_it_lives
def idct(c: ArrayLike, block: Tile = 8) -> Array:
    """The inverse of `dct`.

    Parameters
    ----------
    c : array_like
        Coefficients, (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        The samples, in the shape of `c`.
    """
    return block_transform(c, dct_matrix, block, inverse=True)


@where_it_lives
def wht(x: ArrayLike, block: Tile = 8) -> Array:
    """The Walsh-Hadamard transform of each tile, in sequency order.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        The coefficients, in the shape of `x`.
    """
    return block_transform(x, wht_matrix, block)


@where_it_lives
def iwht(c: ArrayLike, block: Tile = 8) -> Array:
    """The inverse of `wht`.

    Parameters
    ----------
    c : array_like
        Coefficients, (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        The samples, in the shape of `c`.
    """
    return block_transform(c, wht_matrix, block, inverse=True)


@where_it_lives
def dft(x: ArrayLike, block: Tile = 8) -> Array:
    """The unitary Fourier transform of each tile, which is complex.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        The coefficients, in the shape of `x`.
    """
    return block_transform(x, dft_matrix, block)


@where_it_lives
def idft(c: ArrayLike, block: Tile = 8) -> Array:
    """The inverse of `dft`. It is complex too: take its real part for a picture.

    Parameters
    ----------
    c : array_like
        Coefficients, (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.

    Returns
    -------
    array
        The samples, in the shape of `c`.
    """
    return block_transform(c, dft_matrix, block, inverse=True)


class Klt(NamedTuple):
    """Each picture's tiles on its own principal axes."""

    coefficients: Array  # (..., tiles down, tiles across, components)
    basis: Array  # (..., components, height, width) of a tile
    mean: Array  # (..., height, width) of a tile
    shape: tuple[int, ...]


@where_it_lives
def klt(x: ArrayLike, block: Tile = 8, components: int | None = None) -> Klt:
    """The Karhunen-Loève transform: tiles as vectors, less their mean, on the leading eigenvectors.

    The picture is padded to whole tiles by repeating its edges.

    Parameters
    ----------
    x : array_like
        (..., H, W).
    block : int, (int, int) or None
        A tile's side, its height and width, or None for the whole picture.
    components : int, optional
        How many to keep. The default is all.

    Returns
    -------
    (coefficients, basis, mean, shape)
        The first three are (..., tiles down, tiles across, components), (..., components, h, w) and
        (..., h, w), for tiles of h x w.
    """
    x = as_planes(x)
    rows, columns = tile_shape(block, x.shape)
    size = validate.integer("the samples in a block", rows * columns, 1, 4096)
    count = validate.integer("components", size if components is None else components, 1, size)
    tiles = to_tiles(x, rows, columns)
    batch = x.shape[:-2]
    vectors = tiles.reshape(*batch, -1, size)
    mean = vectors.mean(axis=-2, keepdims=True)
    centred = (vectors - mean).astype(precise_type(x))
    axes = eigh(centred.swapaxes(-1, -2) @ centred)[1][..., :count]
    coefficients = (centred @ axes).astype(x.dtype).reshape(*tiles.shape[:-1], count)
    basis = axes.swapaxes(-1, -2).astype(x.dtype).reshape(*batch, count, rows, columns)
    return Klt(coefficients, basis, mean.reshape(*batch, rows, columns), x.shape)


@where_it_lives
def iklt(transformed: Klt) -> Array:
    """The picture that a `klt` result stands for.

    Parameters
    ----------
    transformed : tuple
        What `klt` gave.

    Returns
    -------
    array
        In the shape of its input.
    """
    coefficients, basis, mean, shape = transformed
    *batch, count, rows, columns = basis.shape
    tiles = coefficients @ basis.reshape(*batch, 1, count, -1) + mean.reshape(*batch, 1, 1, -1)
    return from_tiles(tiles, rows, columns, shape)
