"""Entropy coders for arrays of whole numbers. They run on the host, with their loops in C++.

Examples
--------
>>> from gpucodec import entropy
>>> coder = entropy.Huffman()
>>> coder.decode(coder.encode([3, 3, -1, 3])).tolist()
[3, 3, -1, 3]
"""

from gpucodec.entropy.code_lengths import huffman_lengths, shannon_fano_lengths
from gpucodec.entropy.coders import (
    Arithmetic,
    Coder,
    Huffman,
    Lzw,
    Rans,
    RunLength,
    ShannonFano,
    Triplets,
)
from gpucodec.entropy.intervals import arithmetic_interval, shortest_code
from gpucodec.entropy.runs import amplitude_code, dc_differences, triplets, zigzag

__all__ = [
    "Arithmetic",
    "Coder",
    "Huffman",
    "Lzw",
    "Rans",
    "RunLength",
    "ShannonFano",
    "Triplets",
    "amplitude_code",
    "arithmetic_interval",
    "dc_differences",
    "huffman_lengths",
    "shannon_fano_lengths",
    "shortest_code",
    "triplets",
    "zigzag",
]
