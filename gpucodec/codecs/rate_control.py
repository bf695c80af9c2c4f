"""Bisection over a codec's settings. The finer search is native/codecs/rate_control.hpp."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.errors import CodecError

_TRIED = 16  # Settings, evenly spaced, if bisection finds none that passes.


def last_passing(
    counts: Any,
    score: Callable[[NDArray[np.intp]], Any],
    name: str,
    target: float,
    labels: Sequence[str],
) -> NDArray[np.intp]:
    """For each image, a late one of its so many settings whose score is at least `target`.

    Scores should mostly fall. A round scores all the images, each at its own setting.
    """
    counts = np.broadcast_to(counts, len(labels))

    def bisect(passing: NDArray[np.intp], failing: NDArray[np.intp]) -> NDArray[np.intp]:
        while (active := failing - passing > 1).any():
            middle = np.maximum((passing + failing) // 2, 0)
            passes = score(middle) >= target
            passing = np.where(active & passes, middle, passing)
            failing = np.where(active & ~passes, middle, failing)
        return passing

    found = bisect(np.full(len(labels), -1), counts)
    if (lost := found < 0).any():  # The best score need not be the first, as in delta modulation.
        gaps = -(-counts // _TRIED)
        tried = (
            np.minimum(np.arange(min(_TRIED, counts.max()))[:, None], (counts - 1) // gaps) * gaps
        )
        scores = np.array(list(map(score, tried)))
        for i in np.flatnonzero(lost & (scores.max(0) < target)).tolist():
            with validate.naming(labels[i]):
                raise CodecError(
                    f"{name}={target:g} cannot be met: this method reaches {scores[:, i].max():.2f}"
                )
        best = tried[scores.argmax(0), np.arange(len(labels))]
        found = bisect(np.where(lost, best, found), np.where(lost, counts, found + 1))
    return found
