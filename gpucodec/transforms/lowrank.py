"""Truncated SVD, by subspace iteration.

Only matrix products and small symmetric eigenproblems are used. A GPU takes a batch of either in
one launch, whereas CuPy's own SVD loops over a batch, and waits.
"""

from typing import cast

import numpy as np

from gpucodec import validate
from gpucodec.backends.arrays import eigh, like, namespace, precise_type
from gpucodec.backends.scopes import where_it_lives
from gpucodec.transforms.planes import as_planes
from gpucodec.typing import Array, ArrayLike

_ROUNDS = 2


def _normalise(columns: Array) -> tuple[Array, Array, Array]:
    """The SVD of tall matrices, from their Gram matrices. Lost directions become zeros."""
    xp, dtype = namespace(columns), columns.dtype
    wide = columns.astype(precise_type(columns))
    if wide.dtype == np.float32:
        # The Gram matrix loses what is under 1/3000 of the largest value. But the columns that
        # it gives are nearly orthogonal, and a second pass over those finds the rest.
        scale = xp.maximum(abs(wide).max(axis=(-2, -1), keepdims=True), 1e-30)
        wide = wide / scale
        first = eigh(wide.swapaxes(-1, -2) @ wide)[1]
        wide = wide @ first
    squares, axes = eigh(wide.swapaxes(-1, -2) @ wide)
    present = squares > squares[..., :1] * (1e-13 if wide.dtype == np.float32 else 1e-15)
    lengths = xp.sqrt(xp.where(present, squares, 1.0))
    basis = wide @ (axes * (present / lengths)[..., None, :])
    if wide.dtype == np.float32:
        lengths, axes = lengths * scale[..., 0], first @ axes
    return basis.astype(dtype), lengths * present, axes


@where_it_lives
def svd(x: ArrayLike, rank: int = 32) -> tuple[Array, Array, Array]:
    """The leading singular vectors and values: u (..., m, k), s (..., k) and vt (..., k, n).

    k is `rank`, or the shorter side if that is less. The truncation's error is close to the least
    possible, though the last values themselves are slightly low. Vectors of a zero value are zero.

    Parameters
    ----------
    x : array_like
        (..., m, n).
    rank : int
        The most terms.

    Returns
    -------
    u, s, vt
        arrays: With the largest value first.
    """
    x = as_planes(x)
    if x.shape[-2] > x.shape[-1]:
        v, s, ut = svd(x.swapaxes(-1, -2), rank)
        return ut.swapaxes(-1, -2), s, v.swapaxes(-1, -2)
    rank = min(validate.integer("rank", rank, 1), x.shape[-2])
    size, xt = rank + max(10, rank // 4), x.swapaxes(-1, -2)
    if 2 * size >= x.shape[-2]:  # Nothing is saved by iterating.
        v, s, u = _normalise(xt)
    else:
        v = like(np.random.default_rng(0).standard_normal((x.shape[-1], size), np.float32), x)
        for _ in range(_ROUNDS + 1):
            basis = _normalise(x @ v)[0]
            v, s, rotation = _normalise(xt @ basis)
        u = basis @ rotation.astype(x.dtype)
    return (
        u[..., :rank].astype(x.dtype),
        s[..., :rank].astype(x.dtype),
        v[..., :rank].swapaxes(-1, -2),
    )


@where_it_lives
def isvd(u: Array, s: Array, vt: Array) -> Array:
    """The matrix that an `svd` result stands for.

    Parameters
    ----------
    u, s, vt : arrays
        (..., m, k), (..., k) and (..., k, n).

    Returns
    -------
    array
        (..., m, n).
    """
    return cast(Array, (u * s[..., None, :]) @ vt)
