"""Huffman tables as a JPEG holds them: how many codes have each length, then the symbols."""

import numpy as np
from numpy.typing import NDArray

from gpucodec.entropy.code_lengths import huffman_lengths


def _ac_table(counts: str, short: str) -> bytes:
    """The symbols with 16-bit codes are all the rest, in order."""
    listed = bytes.fromhex(short)
    rest = (s for s in range(256) if 1 <= s & 15 <= 10 and s not in listed)
    return bytes.fromhex(counts) + listed + bytes(rest)


# Annex K of the standard, by class (0x00 for DC, 0x10 for AC) and slot (luminance, chrominance).
STANDARD = {
    0x00: bytes.fromhex("00010501010101010100000000000000") + bytes(range(12)),
    0x10: _ac_table(
        "0002010303020403050504040000017d",
        "01020300041105122131410613516107227114328191a1082342b1c11552d1f02433627282",
    ),
    0x01: bytes.fromhex("00030101010101010101010000000000") + bytes(range(12)),
    0x11: _ac_table(
        "00020102040403040705040400010277",
        "000102031104052131061241510761711322328108144291a1b1c109233352f0156272d10a162434e125f1",
    ),
}


def fitted(counts: NDArray[np.integer]) -> bytes:
    """The best table for these 256 counts. One spare symbol keeps the all-ones code unused."""
    lengths = huffman_lengths(np.append(counts.astype(np.int64), 1), 16)[:256]
    symbols = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    return bytes(np.bincount(lengths, minlength=17)[1:].tolist() + symbols.tolist())
