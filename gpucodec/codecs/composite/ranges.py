"""The range that each channel's error is measured against, and that measurement."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.metrics.distortion import decibels

ROBUST = "robust"
_PERCENTILES = (0.1, 99.9)
_UNITS = 1 << 24  # To a unit of squared error. Whole numbers add up alike on every machine.
_MOST_ERROR = 1 << 10


class Range(NamedTuple):
    """Of one channel's valid samples."""

    low: float
    high: float
    start: float  # The two ends, less outliers if the range is robust.
    end: float
    peak: float  # For the PSNR.


def ranges_of(
    frame: NDArray[Any], missing: NDArray[np.bool_], data_range: float | str | None
) -> list[Range]:
    """For each channel of an (H, W, C) frame. Only robust ranges have peaks of their own."""
    found = []
    for c in range(frame.shape[2]):
        valid = frame[..., c][~missing[..., c]].astype(np.float64)
        if not valid.size:
            found.append(Range(math.inf, -math.inf, 0, 0, 0))
            continue
        low, high = start, end = float(valid.min()), float(valid.max())
        if data_range == ROBUST and math.isfinite(high - low):
            start, end = np.percentile(valid, _PERCENTILES, overwrite_input=True).tolist()
        found.append(Range(low, high, start, end, end - start))
    if data_range == ROBUST:
        return found
    whole = max(r.high for r in found) - min(r.low for r in found)
    peak = float(data_range or (255 if frame.dtype == np.uint8 else whole))
    return [r._replace(peak=peak) for r in found]


def mean_squares(
    a: NDArray[Any], b: NDArray[Any], missing: NDArray[np.bool_], units: list[float], pooled: bool
) -> list[float]:
    """Each channel's mean square error over its valid samples, in its unit; or that of all."""
    sums, counts = [], []
    for c, unit in enumerate(units):
        valid = ~missing[..., c]
        error = (a[..., c][valid].astype(np.float64) - b[..., c][valid]) / unit
        squares = np.rint(np.minimum(abs(error), _MOST_ERROR) ** 2 * _UNITS).astype(np.int64)
        sums.append(sum(int(own.sum()) for own in np.array_split(squares, 1 + (len(error) >> 18))))
        counts.append(max(len(error), 1))
    if pooled:
        return [sum(sums) / sum(counts) / _UNITS] * len(units)
    return [total / count / _UNITS for total, count in zip(sums, counts, strict=True)]


def psnr_of(
    a: NDArray[Any], b: NDArray[Any], missing: NDArray[np.bool_], peaks: list[float], pooled: bool
) -> float:
    """Over valid samples: that of all channels, or else of the worst."""
    errors = []
    for c, peak in enumerate(peaks):
        valid = ~missing[..., c]
        error = a[..., c][valid].astype(np.float64) - b[..., c][valid]
        total = float(((error / peak) ** 2).sum()) if peak else math.inf if error.any() else 0.0
        errors.append((total, max(len(error), 1)))
    if pooled:
        errors = [(sum(total for total, _ in errors), sum(count for _, count in errors))]
    worst = max(total / count for total, count in errors)
    return decibels(1, worst) if worst < math.inf else -math.inf
