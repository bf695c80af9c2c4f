"""Arithmetic coding in exact fractions, as textbooks work it. `Arithmetic` is the fast form."""

import math
from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction
from itertools import accumulate, count

from gpucodec.errors import CodecError


def arithmetic_interval(
    message: Iterable[Hashable], weights: Mapping[Hashable, float]
) -> tuple[Fraction, Fraction]:
    """The interval [low, high) of a message. Symbols take their shares in the mapping's order.

    Parameters
    ----------
    message : iterable
        The symbols.
    weights : mapping
        Each symbol's weight. They need not add up to 1.

    Returns
    -------
    low, high
        Fraction: The exact ends.
    """
    shares = [Fraction(str(weight)) for weight in weights.values()]
    spans = dict(zip(weights, zip(accumulate(shares), shares, strict=True), strict=True))
    low, width = Fraction(0), Fraction(1)
    for symbol in message:
        if symbol not in spans or spans[symbol][1] <= 0:
            raise CodecError(f"the symbol {symbol!r} has no weight")
        end, share = spans[symbol]
        unit = width / sum(shares)
        low, width = low + unit * (end - share), unit * share
    return low, low + width


def shortest_code(low: Fraction, high: Fraction) -> str:
    """The digits of the shortest binary fraction in [low, high).

    Parameters
    ----------
    low, high : Fraction
        Within 0 to 1.

    Returns
    -------
    str
        The digits after the point.
    """
    if not 0 <= low < high <= 1:
        raise CodecError(f"[{low}, {high}) is not an interval within 0 to 1")
    bits = next(n for n in count(1) if math.ceil(low * 2**n) < high * 2**n)
    return format(math.ceil(low * 2**bits), f"0{bits}b")
