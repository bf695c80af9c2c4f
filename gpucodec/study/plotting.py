"""The look that all figures share."""

from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

# Okabe and Ito's colours, which stay apart under colour blindness. Markers repeat the difference.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "os^Dv<>P"


def style() -> AbstractContextManager[Any]:
    """Text is never read as mathematics or TeX, since some of it is users' file names."""
    return matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 10,
            "axes.titlesize": 10,
            "legend.fontsize": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "figure.constrained_layout.h_pad": 0.08,
            "svg.fonttype": "none",
            "svg.hashsalt": "gpucodec",
            "image.interpolation": "nearest",
        }
    )


def line(number: int) -> dict[str, Any]:
    """How the curve of this number is drawn."""
    return {
        "color": _COLOURS[number % 8],
        "marker": _MARKERS[number % 8],
        "markersize": 4,
        "linewidth": 1.4,
    }


def grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    """A figure of `count` panels, each of that size in inches."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def logarithmic(axes: Any, which: str = "x", subs: tuple[int, ...] = (1, 2, 5)) -> None:
    """A logarithmic axis with plain numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=subs))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25)
