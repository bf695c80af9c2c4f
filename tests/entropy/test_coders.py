from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from gpucodec import CodecError, metrics
from gpucodec import entropy as e
from tests.fuzz.targets import CODERS
from tests.support import on


@pytest.mark.parametrize("coder", [*CODERS, e.Lzw(), e.Triplets(1), e.Huffman(3)], ids=str)
def test_round_trips(coder):
    rng = np.random.default_rng(0)
    cases = [
        [],
        [0],
        [7],
        [-5] * 1000,
        [0] * 999,
        [2**31 - 1, -(2**31), 0, 1],
        np.repeat(np.arange(20), (1.7 ** np.arange(20)).astype(int)),
    ]
    for _ in range(60):
        size = rng.integers(1, 3000)
        cases.append(
            np.rint(rng.laplace(0, 10 ** rng.uniform(-1, 2), size)).astype(int)
            * (rng.random(size) < rng.random())
        )
    for symbols in cases:
        assert coder.decode(coder.encode(symbols)).tolist() == list(symbols)


def test_a_large_alphabet(device):
    symbols = np.random.default_rng(0).integers(-(10**9), 10**9, 70_000)
    for coder in (e.Huffman(), e.Arithmetic(), e.Rans(), e.Lzw()):
        assert np.array_equal(coder.decode(coder.encode(on(device, symbols))), symbols)


def test_published_prefix_codes():
    counts = list(Counter("HELLO").values())
    assert e.huffman_lengths(counts) @ counts == e.shannon_fano_lengths(counts) @ counts == 10
    assert e.huffman_lengths([70, 50, 130, 234, 245]).tolist() == [3, 3, 2, 2, 2]


def test_a_length_limit_keeps_the_code_complete():
    lengths = e.huffman_lengths(2 ** np.arange(30), 8)
    assert (lengths.max(), (0.5**lengths).sum()) == (8, 1)


def test_sizes_approach_the_entropy():
    symbols = np.random.default_rng(0).choice(3, 120_000, p=[0.9, 0.07, 0.03])
    bound = metrics.entropy(symbols)
    rates = [8 * len(e.Huffman(k).encode(symbols)) / len(symbols) for k in (1, 2, 4)]
    assert all(bound <= rate < bound + 1 / k for rate, k in zip(rates, (1, 2, 4), strict=True))
    assert rates == sorted(rates, reverse=True)
    for coder in (e.Arithmetic(), e.Rans()):
        assert 8 * len(coder.encode(symbols)) / len(symbols) < 1.005 * bound


def test_lzw():
    assert (e.Lzw().codes(b"ABABBABCABABBA") + 1).tolist() == [1, 2, 4, 5, 2, 3, 4, 6, 1]
    early = b"ABABBABCABBABBAX" * 9  # Its code 10 arrives before the decoder has defined it.
    assert bytes(e.Lzw().decode(e.Lzw().encode(early)).tolist()) == early
    noise = np.random.default_rng(0).integers(0, 256, 5000)
    assert len(e.Lzw().encode(noise)) < 5020
    assert len(e.Lzw().encode([1, 2] * 5000)) < 200


def test_the_published_arithmetic_code():
    low, high = e.arithmetic_interval(
        "CAEE$", dict(zip("ABCDEF$", (0.2, 0.1, 0.2, 0.05, 0.3, 0.05, 0.1), strict=True))
    )
    assert (low, high, e.shortest_code(low, high)) == (
        Fraction("0.33184"),
        Fraction("0.33220"),
        "01010101",
    )


def test_jpegs_descriptions():
    differences = e.dc_differences([150, 155, 149, 152, 144]).tolist()
    assert differences == [150, 5, -6, 3, -8]
    assert list(map(e.amplitude_code, differences)) == [
        (8, "10010110"),
        (3, "101"),
        (3, "001"),
        (2, "11"),
        (4, "0111"),
    ]
    assert e.zigzag()[:10].tolist() == [0, 1, 8, 16, 9, 2, 3, 10, 17, 24]
    assert e.triplets([0, 0, -6, 0, 1, 0, 0, 2], 4).tolist() == [
        [2, 3, -6],
        [0, 0, 0],
        [0, 1, 1],
        [2, 2, 2],
    ]


def test_bad_input():
    for symbols, cause in (([0.5], "whole numbers"), ([2**31], "32 signed bits")):
        with pytest.raises(CodecError, match=cause):
            e.Rans().encode(symbols)
    with pytest.raises(CodecError, match="max_symbols"):
        e.Rans().decode(e.Rans().encode([1] * 9), max_symbols=8)
