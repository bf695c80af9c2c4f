"""The figures that show one image."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.figure import Figure

import gpucodec
from gpucodec import transforms
from gpucodec.study import charts, plotting
from gpucodec.study.sparsity import as_levels
from gpucodec.study.sweeps import SHOWN_RATIOS, Row
from gpucodec.typing import Array

_CROP = 128
_MOST_SHOWN = 6
_PREFERRED = ("wavelet", "jpeg", "dct-threshold", "dwt-threshold", "svd", "jpeg2000")


class Example(NamedTuple):
    """The study's first image, and crops of its decodings: by method, then by ratio."""

    name: str
    image: Array
    crops: dict[str, dict[int, tuple[Row, Array]]]

    def window(self) -> tuple[slice, slice]:
        top, left = (max(0, (side - _CROP) // 2) for side in self.image.shape[:2])
        return slice(top, top + _CROP), slice(left, left + _CROP)

    def remember(self, method: str, results: Sequence[tuple[Row, Array]]) -> None:
        """Keep the points that are near enough to the ratios shown."""
        self.crops[method] = {}
        for ratio in SHOWN_RATIOS:
            row, decoded = min(
                results, key=lambda result: abs(math.log(result[0]["ratio"] / ratio))
            )
            if abs(math.log(row["ratio"] / ratio)) < 0.3:
                self.crops[method][ratio] = row, decoded[self.window()].copy()

    def levels(self, pixels: Array) -> Array:
        """As RGB from 0 to 255, on the whole original's scale."""
        low, high = (
            (0, 255)
            if self.image.dtype == np.uint8
            else (float(self.image.min()), float(self.image.max()))
        )
        x = (pixels.reshape(*pixels.shape[:2], -1).astype(np.float64) - low) * (
            255 / (high - low or 1)
        )
        return x if x.shape[2] == 3 else x[..., :1].repeat(3, 2)

    def brightness(self) -> Array:
        return cast(Array, as_levels(self.image).mean(2))


def _show(axes: Any, picture: Array, title: str, **options: Any) -> Any:
    axes.set_title(title, fontsize=9)
    axes.set_axis_off()
    return axes.imshow(
        np.rint(picture).clip(0, 255).astype(np.uint8) if picture.ndim == 3 else picture, **options
    )


def crops(example: Example, ratio: int) -> Figure | None:
    """Decodings side by side, each above its error."""
    methods = sorted(
        (m for m in example.crops if ratio in example.crops[m]), key=lambda m: m not in _PREFERRED
    )[:_MOST_SHOWN]
    if not methods:
        return None
    count = len(methods) + 1
    figure, axes = plotting.grid(2 * count, count, 1.75, 1.95)
    original = example.levels(example.image[example.window()])
    _show(axes[0], original, "original")
    axes[count].set_axis_off()
    for i, method in enumerate(methods, 1):
        row, crop = example.crops[method][ratio]
        _show(
            axes[i],
            example.levels(crop),
            f"{charts.label(method)}\n{row['ratio']:.1f}:1, {row['psnr']:.1f} dB",
        )
        error = _show(
            axes[count + i],
            abs(example.levels(crop) - original).mean(2),
            "",
            cmap="cividis",
            vmin=0,
            vmax=8 if ratio < 8 else 48,
        )
    figure.colorbar(
        error,
        cax=axes[count].inset_axes((0.75, 0.05, 0.1, 0.9)),
        label="Error (levels)",
        location="left",
    )
    return figure


def loss_strip(example: Example) -> Figure:
    """dct-quant under a rising loss factor."""
    factors = (0.5, 1, 2, 4, 8, 16)
    figure, all_axes = plotting.grid(len(factors), 6, 2, 2.45)
    for axes, loss in zip(all_axes, factors, strict=True):
        data = gpucodec.encode(example.image, gpucodec.method("dct-quant", loss=loss), "cpu")
        decoded = gpucodec.decode(data, "cpu")
        title = (
            f"loss factor {loss:g}\n{example.image.nbytes / len(data):.0f}:1, "
            f"{gpucodec.metrics.psnr(example.image, decoded):.1f} dB"
        )
        _show(axes, example.levels(decoded[example.window()]), title)
    return figure


def subbands(example: Example) -> Figure:
    """Three levels, each band scaled by itself."""
    c = transforms.dwt(example.brightness(), levels=3)
    figure, (axes,) = plotting.grid(1, 1, 7, 7 * min(max(c.shape[0] / c.shape[1], 0.3), 1.3))
    for name, (rows, columns) in transforms.subbands(c.shape, 3).items():
        sizes = abs(c[rows, columns])
        c[rows, columns] = sizes / (np.quantile(sizes, 0.995) or 1)
        axes.text(
            columns.start,
            rows.start,
            name,
            va="top",
            fontsize=8,
            bbox={"facecolor": "white", "pad": 1.5, "linewidth": 0},
        )
    _show(axes, c, "", cmap="gray", vmin=0, vmax=1, interpolation="antialiased")
    return figure


def singular_values(example: Example) -> Figure:
    """Of the first three channels."""
    figure, (axes,) = plotting.grid(1, 1, 7, 4.2)
    planes = np.moveaxis(as_levels(example.image), 2, 0)
    values = transforms.svd(planes[:3], 512)[1].clip(1e-2)
    for number, own in enumerate(values):
        name = ("Red", "Green", "Blue")[number] if len(planes) == 3 else f"Channel {number}"
        axes.plot(
            np.arange(1, len(own) + 1),
            own,
            label=name,
            markevery=0.1,
            **plotting.line((1, 2, 0)[number]),
        )
    axes.set(xlabel="Index", ylabel="Singular value")
    plotting.logarithmic(axes, "y", (1,))
    axes.legend()
    return figure


def basis_images(example: Example) -> Figure:
    """The 64 pictures that each block transform builds a tile from."""
    bases = {
        "DCT": transforms.basis_images(transforms.dct_matrix(8)),
        "Walsh-Hadamard": transforms.basis_images(transforms.wht_matrix(8)),
        "Fourier (cosines and sines)": transforms.basis_images(transforms.real_dft_matrix(8)),
        "KLT of this image": transforms.klt(example.brightness()).basis.reshape(8, 8, 8, 8),
    }
    figure, all_axes = plotting.grid(4, 4, 3, 3.2)
    for axes, (name, basis) in zip(all_axes, bases.items(), strict=True):
        framed = np.pad(basis, ((0, 0), (0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        _show(axes, framed.swapaxes(1, 2).reshape(80, 80), name, cmap="gray", vmin=-0.28, vmax=0.28)
    return figure
