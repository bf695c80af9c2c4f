"""The search for the setting that just meets a target.

Its decisions end up in the file, so they use only arithmetic that IEEE 754 fixes to the last bit.
The C library's log and pow differ between machines.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from gpucodec.errors import CodecError

DB_PER_OCTAVE = 3.010299956639812  # Of a squared error.
_LN2 = 0.6931471805599453
_PATIENCE = 6  # Trials. A search that needs more has met a curve with a gap in it.
# A search aims a third of the way into its window: near the target, where files are smallest.
AIM_DIVISOR = 3
# Decibels above a PSNR target, so that the caller's own rounding cannot show it as missed.
SPARE_DB = 1e-5


def log2(x: float) -> float:
    """Accurate to 1e-13, by the series for atanh."""
    mantissa, exponent = math.frexp(x)
    z = (mantissa - 1) / (mantissa + 1)
    total = 0.0
    for n in range(25, 0, -2):
        total = total * z * z + 1 / n
    return exponent + 2 * z * total / _LN2


def exp2(x: float) -> float:
    """Accurate to 1e-13, by Taylor's series."""
    whole = math.floor(x)
    y = (x - whole) * _LN2
    total = 1.0
    for n in range(15, 0, -1):
        total = 1 + total * y / n
    return math.ldexp(total, whole)


class Search:
    """Finds the highest whole setting, from `lowest` to `highest`, whose margin is not negative.

    The margin must fall, roughly, as the setting rises, at about `slope` for each unit. The search
    ends as soon as a margin is from 0 to `window`. After _PATIENCE trials a margin of up to
    `limit` will do.
    """

    def __init__(
        self, lowest: int, highest: int, start: float, slope: float, window: float, limit: float
    ) -> None:
        self._lowest, self._highest, self._slope = lowest, highest, slope
        self._window, self._limit = window, limit
        self._trials: list[tuple[int, float]] = []
        self._passed: tuple[int, float] | None = None  # The highest setting that passed.
        self._failed: tuple[int, float] | None = None  # The lowest that failed.
        self.setting = min(max(round(start), lowest), highest)
        self.impossible = False

    def report(self, margin: float) -> bool:
        """Take the margin at `setting`. Return True if that is the answer, or there is none."""
        trial = (self.setting, margin)
        self._trials.append(trial)
        if margin >= 0:
            self._passed = trial
        else:
            self._failed = trial
        if 0 <= margin <= (self._window if len(self._trials) < _PATIENCE else self._limit):
            return True
        low = self._passed[0] + 1 if self._passed else self._lowest
        high = self._failed[0] - 1 if self._failed else self._highest
        if low <= high:
            self.setting = min(max(round(self._estimate(low, high)), low), high)
            return False
        if self._passed is None:
            self.impossible = True
            return True
        self.setting = self._passed[0]
        return margin >= 0

    def _estimate(self, low: int, high: int) -> float:
        setting, margin = self._trials[-1]
        count, aim = len(self._trials), self._window / AIM_DIVISOR
        if self._passed and self._failed:
            (left, above), (right, below) = self._passed, self._failed
            if math.isinf(above) or (count > 3 and count % 2):  # Interpolation can stall.
                return (low + high) / 2
            return left + (right - left) * (above - aim) / (above - below)
        if math.isinf(margin):
            return setting + (high - setting) / 4 * count
        # Until the answer is bracketed, each stride is bolder than the last.
        return setting + (margin - aim) / self._slope * (1 << max(0, count - 2))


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
