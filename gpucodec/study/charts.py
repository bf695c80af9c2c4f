"""The figures that plot numbers."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from gpucodec.study import plotting
from gpucodec.study.references import BOUNDED_REFERENCES, OTHERS, REFERENCES
from gpucodec.study.sparsity import PSNRS, Sparsity
from gpucodec.study.sweeps import Row

_FAMILIES = {
    "Codecs": ("wavelet", "wavelet-visual", "jpeg", *REFERENCES, "lossless"),
    "With a largest error": ("bounded", *BOUNDED_REFERENCES),
    "Block transforms": (
        "dct-quant",
        "dct-threshold",
        "dct-threshold-full",
        "dct-zonal",
        "wht",
        "dft",
        "klt",
    ),
    "Wavelets and low rank": (
        "dwt-quant",
        "dwt-threshold",
        "haar",
        "svd",
        "dwt-svd",
        "hierarchical",
    ),
    "On pixels": ("vq", "dpcm", "delta", "requantize", "downsample"),
}
THRESHOLDING = ("dct-threshold", "dct-threshold-full", "dwt-threshold", "haar", "wht", "dft")
_LABELS = {
    "score": "Score",
    "max_error": "Largest error",
    "ssimulacra2": "SSIMULACRA2",
    "bpp": "File size (bits a pixel)",
    "cr_rle": "cr_rle (raw bits over run-length-coded bits)",
    "cr_nnz": "cr_nnz (non-zero coefficients, before over after)",
    "psnr": "PSNR (dB)",
    "delta_e_psnr": "ΔE-PSNR (dB)",
}


def label(method: str) -> str:
    """A method's name, which says so if it is another library's."""
    return f"{method} (reference)" if method in OTHERS else method


def curves(rows: Sequence[Row], method: str, x: str, y: str) -> dict[str, NDArray[np.float64]]:
    """For each image, the method's finite (x, y) points in order of x."""
    points = defaultdict(list)
    for row in rows:
        if (
            row["method"] == method
            and row[x]
            and row[y] is not None
            and math.isfinite(row[x] * row[y])
        ):
            points[row["image"]].append((row[x], row[y]))
    return {image: np.array(sorted(pairs)) for image, pairs in points.items()}


def _mean_curve(each: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """Over the sizes that every image reaches; if there are none, the mean of all points."""
    low, high = max(curve[0, 0] for curve in each), min(curve[-1, 0] for curve in each)
    if len(each) == 1 or low >= high:
        return each[0] if len(each) == 1 else np.concatenate(each).mean(0, keepdims=True)
    x = np.geomspace(low, high, 8)
    return np.stack(
        [x, np.mean([np.interp(np.log(x), np.log(curve[:, 0]), curve[:, 1]) for curve in each], 0)],
        1,
    )


def rate_distortion(rows: Sequence[Row], x: str, y: str) -> Figure | None:
    """A panel for each family of methods, or one for all if they are few."""
    found = {
        method: list(curves(rows, method, x, y).values())
        for family in _FAMILIES.values()
        for method in family
    }
    drawn = {method: _mean_curve(each) for method, each in found.items() if each}
    if not drawn:
        return None
    families = _FAMILIES if len(drawn) > 8 else {"": tuple(drawn)}
    panels = {
        title: kept
        for title, family in families.items()
        if (kept := [m for m in family if m in drawn])
    }
    figure, all_axes = plotting.grid(len(panels), 2, 5.6 if len(panels) > 1 else 7, 4.2)
    for axes, (title, methods) in zip(all_axes, panels.items(), strict=True):
        if axes is not all_axes[0]:
            axes.sharex(all_axes[0])
            axes.sharey(all_axes[0])
        for number, method in enumerate(methods):
            axes.plot(
                *drawn[method].T,
                label=label(method),
                linestyle="--" if method in OTHERS else "-",
                **plotting.line(number),
            )
        axes.set(title=title, xlabel=_LABELS[x], ylabel=_LABELS[y])
        axes.legend(loc="best")
    for axes in all_axes:
        plotting.logarithmic(axes)
        if y == "max_error" and all((own[:, 1] > 0).all() for own in drawn.values()):
            axes.set_yscale("log")
    return figure


def triplet_estimate(rows: Sequence[Row]) -> Figure | None:
    """The estimate against the real size, for the methods that code triplets."""
    methods = [
        m
        for m in ("dct-quant", "dct-threshold", "dwt-quant", "dwt-threshold")
        if curves(rows, m, "bytes", "triplet_bytes")
    ]
    if not methods:
        return None
    figure, (axes,) = plotting.grid(1, 1, 7, 4.2)
    for number, method in enumerate(methods):
        points = (
            np.concatenate(list(curves(rows, method, "bytes", "triplet_bytes").values())) / 1000
        )
        axes.plot(*points.T, label=method, linestyle="none", **plotting.line(number))
    span = axes.dataLim.intervalx
    axes.plot(span, span, color="grey", linewidth=1, label="estimate equals size", zorder=0)
    axes.set(xlabel="Real size (kB)", ylabel="Triplet entropy estimate (kB)")
    plotting.logarithmic(axes)
    plotting.logarithmic(axes, "y")
    axes.legend()
    return figure


def _by_channel(sparsity: Sparsity, transform: str) -> dict[str, list[Row]]:
    """The first three channels; sparsity.csv has all."""
    channels = defaultdict(list)
    for row in sparsity.rows():
        if row["transform"] == transform:
            channels[row["channel"]].append(row)
    return dict(list(channels.items())[:3])


_SHARES = {"nonzero_share": "Share that is not zero", "energy_share": "Share of the energy"}


def dct_sparsity(sparsity: Sparsity) -> Figure:
    """Maps of the 64 frequencies."""
    channels = _by_channel(sparsity, "dct")
    figure, all_axes = plotting.grid(
        2 * len(channels), len(channels), 3.6 if len(channels) > 1 else 4.6, 3
    )
    for i, (key, title) in enumerate(_SHARES.items()):
        own = all_axes[i * len(channels) :][: len(channels)]
        least = 1e-6 if key == "energy_share" else 1e-3
        for axes, (channel, rows) in zip(own, channels.items(), strict=True):
            picture = axes.imshow(
                np.reshape([max(row[key], least) for row in rows], (8, 8)),
                norm=LogNorm(least, 1),
                cmap="viridis",
            )
            axes.set(
                title=f"Channel {channel}",
                xlabel="Horizontal frequency",
                ylabel="Vertical frequency",
            )
        figure.colorbar(
            picture, ax=own, label=title, format=lambda value, _: f"{value:g}"
        ).minorticks_off()
    return figure


def dwt_sparsity(sparsity: Sparsity) -> Figure:
    """Each subband, from coarse to fine."""
    figure, all_axes = plotting.grid(3, 1, 9, 2.6)
    for axes, (key, title) in zip(
        all_axes, (_SHARES | {"std": "Standard deviation"}).items(), strict=True
    ):
        for number, (channel, rows) in enumerate(_by_channel(sparsity, "dwt").items()):
            axes.plot(
                [row["band"] for row in rows],
                [max(row[key], 1e-6) for row in rows],
                label=f"Channel {channel}",
                **plotting.line(number),
            )
        axes.set(xlabel="Subband", ylabel=title)
        if key == "nonzero_share":
            axes.set_ylim(0, 1.05)
            axes.grid(alpha=0.25)
        else:
            plotting.logarithmic(axes, "y", (1,))
        axes.legend()
    return figure


def coefficients_needed(sparsity: Sparsity) -> Figure:
    """The mean over the images, and the band between the least and the most."""
    figure, (axes,) = plotting.grid(1, 1, 7, 4.2)
    names: dict[str, Any] = {"dct": "8 x 8 DCT", "dwt": "CDF 9/7 wavelet"}
    for number, (transform, lists) in enumerate(sparsity.needed.items()):
        shares, look = 100 * np.array(lists), plotting.line(number)
        axes.plot(PSNRS, shares.mean(0), label=names[transform], **look)
        axes.fill_between(
            PSNRS, shares.min(0), shares.max(0), color=look["color"], alpha=0.15, linewidth=0
        )
    axes.set(xlabel="PSNR (dB)", ylabel="Largest coefficients kept (%)", xticks=PSNRS)
    plotting.logarithmic(axes, "y")
    axes.legend()
    return figure


def speeds(rows: Sequence[Row]) -> Figure:
    """Throughput against the work in one call, for `bench`."""
    tasks = list(dict.fromkeys(row["task"] for row in rows))
    figure, all_axes = plotting.grid(len(tasks), 4, 3.3, 2.7)
    columns = {"cpu": "CPU", "gpu": "GPU, with transfers", "gpu_resident": "GPU, no transfers"}
    for axes, task in zip(all_axes, tasks, strict=True):
        for number, (key, name) in enumerate(columns.items()):
            points = sorted(
                (row["megapixels"], row[key]) for row in rows if row["task"] == task and row[key]
            )
            if points:
                axes.plot(*np.transpose(points), label=name, **plotting.line(number))
        axes.set(
            title=task,
            xlabel="Megapixels in one call",
            ylabel="Megapixels a second",
            ylim=(0, None),
        )
        plotting.logarithmic(axes, subs=(1,))
    all_axes[0].legend()
    return figure
