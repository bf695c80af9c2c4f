"""The stages that a `Pipeline` is made of, in the order in which they may follow each other.

Pixels: Colour, Subsample, Downsample. Transforms: Dct, Wht, Dft, Dwt, Klt, LowRank. Selection:
Threshold, Zonal. One quantiser: Quantize, TableQuantize, SubbandQuantize, BitAllocation, LloydMax,
Compand; or on pixels Requantize, VectorQuantize, Dpcm, Delta, Hierarchical. Last: Code.
"""

from gpucodec.stages.base import Notes, Stage
from gpucodec.stages.coding import Code
from gpucodec.stages.pixels import Colour, Downsample, Subsample
from gpucodec.stages.quantisers import (
    BitAllocation,
    Compand,
    LloydMax,
    Quantize,
    SubbandQuantize,
    TableQuantize,
)
from gpucodec.stages.selection import Threshold, Zonal
from gpucodec.stages.spatial import Delta, Dpcm, Hierarchical, Requantize, VectorQuantize
from gpucodec.stages.transforms import Dct, Dft, Dwt, Klt, LowRank, Wht

__all__ = [
    "BitAllocation",
    "Code",
    "Colour",
    "Compand",
    "Dct",
    "Delta",
    "Dft",
    "Downsample",
    "Dpcm",
    "Dwt",
    "Hierarchical",
    "Klt",
    "LloydMax",
    "LowRank",
    "Notes",
    "Quantize",
    "Requantize",
    "Stage",
    "SubbandQuantize",
    "Subsample",
    "TableQuantize",
    "Threshold",
    "VectorQuantize",
    "Wht",
    "Zonal",
]
