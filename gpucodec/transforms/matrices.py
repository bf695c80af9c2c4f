"""The orthonormal matrices T of the block transforms T·X·Tᵀ."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.scopes import where_it_lives
from gpucodec.typing import ArrayLike


def dct_matrix(size: int = 8) -> NDArray[np.float64]:
    """T[0, j] = 1/√N, and T[i, j] = √(2/N) cos((2j + 1) i π / 2N).

    Parameters
    ----------
    size : int
        N, the side.

    Returns
    -------
    numpy.ndarray
        (N, N), of float64.
    """
    i, j = np.indices((validate.integer("size", size, 1),) * 2)
    return np.asarray(np.sqrt((1 + (i > 0)) / size) * np.cos((2 * j + 1) * i * np.pi / (2 * size)))


def wht_matrix(size: int = 8) -> NDArray[np.float64]:
    """The Walsh-Hadamard matrix, its rows in order of their sign changes.

    Where N is no power of two, it is the matrices of N's binary digits along a diagonal.

    Parameters
    ----------
    size : int
        N, the side.

    Returns
    -------
    numpy.ndarray
        (N, N), of float64.
    """
    if validate.integer("size", size, 1) & (size - 1):
        first = 1 << int(size).bit_length() - 1
        matrix = np.zeros((size, size))
        matrix[:first, :first], matrix[first:, first:] = wht_matrix(first), wht_matrix(size - first)
        return matrix
    i, j = np.indices((size, size))
    signs = 1 - 2.0 * (np.bitwise_count(i & j) % 2)
    return np.asarray(signs[np.argsort(np.count_nonzero(np.diff(signs), axis=1))] / np.sqrt(size))


def dft_matrix(size: int = 8) -> NDArray[np.complex128]:
    """T[i, j] = exp(-2πi ij / N) / √N.

    Parameters
    ----------
    size : int
        N, the side.

    Returns
    -------
    numpy.ndarray
        (N, N), of complex128.
    """
    i, j = np.indices((validate.integer("size", size, 1),) * 2)
    return np.asarray(np.exp(-2j * np.pi * (i * j % size) / size) / np.sqrt(size))


def real_dft_matrix(size: int = 8) -> NDArray[np.float64]:
    """The Fourier basis in real numbers: the constant, then each frequency's cosine and sine.

    Parameters
    ----------
    size : int
        N, the side.

    Returns
    -------
    numpy.ndarray
        (N, N), of float64.
    """
    i = np.arange(validate.integer("size", size, 1))
    waves = dft_matrix(size)[(i + 1) // 2]
    rows = np.where(((i % 2 == 1) | (i == 0))[:, None], waves.real, -waves.imag)
    return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))


@where_it_lives
def basis_images(matrix: ArrayLike) -> NDArray[Any]:
    """The (N, N, N, N) array whose [u, v] is the picture that coefficient (u, v) stands for.

    Parameters
    ----------
    matrix : array_like
        T, of (N, N).

    Returns
    -------
    numpy.ndarray
        Indexed by u, v, row and column.
    """
    t = np.conj(np.asarray(matrix))
    return np.asarray(t[:, None, :, None] * t[None, :, None, :])
