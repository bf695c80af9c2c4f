"""The last stage: from integers to bytes."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import to_host
from gpucodec.entropy import coders
from gpucodec.entropy.runs import dc_differences
from gpucodec.errors import CorruptError
from gpucodec.fields import Data
from gpucodec.stages.base import INTEGERS, Notes, Scan, Stage
from gpucodec.typing import Array

_CODERS: dict[str, coders.Coder] = {
    "run-length": coders.RunLength(),
    "triplets": coders.Triplets(),
    "shannon-fano": coders.ShannonFano(),
    "huffman": coders.Huffman(),
    "extended-huffman": coders.Huffman(2),
    "lzw": coders.Lzw(),
    "arithmetic": coders.Arithmetic(),
    "rans": coders.Rans(),
}


def scan_of(notes: Notes) -> Scan:
    """How the plane that these notes describe is read out."""
    return (notes.transform and notes.transform._scan(notes.shape)) or Scan()


def scanned(plane: Array, scan: Scan) -> NDArray[np.int32]:
    """The symbols of a plane, on the host and in coding order."""
    flat: NDArray[np.int32] = to_host(plane).astype(np.int32).ravel()
    symbols = flat if scan.order is None else flat.take(scan.order)
    if scan.differences:
        symbols[:: scan.block] = dc_differences(symbols[:: scan.block])
    return symbols


@dataclass(frozen=True)
class Code(Stage):
    """Entropy codes each channel on the host.

    `coder` is "run-length", "triplets", "shannon-fano", "huffman", "extended-huffman", "lzw",
    "arithmetic" or "rans". Blocks are read in zigzag order with their DC as differences, wavelets
    band by band, and anything else row by row.

    Parameters
    ----------
    coder : str
        One of those above.
    """

    coder: str = "triplets"
    takes = (INTEGERS,)
    gives = "bytes"

    def __post_init__(self) -> None:
        validate.choice("coder", self.coder, _CODERS)

    def _write(self, plane: Array, notes: Notes) -> bytes:
        scan = scan_of(notes)
        coder = coders.Triplets(scan.block) if self.coder == "triplets" else _CODERS[self.coder]
        return coder.encode(scanned(plane, scan))

    def _read(self, data: Data, notes: Notes) -> NDArray[np.int32]:
        scan, count = scan_of(notes), math.prod(notes.shape)
        symbols = _CODERS[self.coder].decode(data, max_symbols=count)
        if len(symbols) != count:
            raise CorruptError("a channel has too few symbols")
        if scan.differences:
            symbols[:: scan.block] = symbols[:: scan.block].cumsum(dtype=np.int32)
        if scan.order is not None:
            symbols[scan.order] = symbols.copy()
        return symbols.reshape(notes.shape)
