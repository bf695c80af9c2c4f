"""Bisection over a codec's settings. The finer search is native/codecs/rate_control.hpp."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from gpucodec.errors import CodecError


def last_passing(
    values: Sequence[Any], score: Callable[[Any], float], name: str, target: float
) -> Any:
    """By bisection, a late value whose score is at least `target`. Scores should mostly fall."""
    scored = cache(lambda index: score(values[index]))

    def bisect(passing: int) -> int:
        failing = len(values)
        while failing - passing > 1:
            middle = (passing + failing) // 2
            passing, failing = (middle, failing) if scored(middle) >= target else (passing, middle)
        return passing

    found = bisect(-1)
    if found < 0:  # The best score need not be the first, as in delta modulation.
        best = max(range(0, len(values), math.ceil(len(values) / 16)), key=scored)
        if scored(best) < target:
            raise CodecError(
                f"{name}={target:g} cannot be met: this method reaches {scored(best):.2f}"
            )
        found = bisect(best)
    return values[found]
