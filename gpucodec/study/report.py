"""One self-contained HTML page, with its figures beside it as PNG and SVG."""

import base64
import html
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gpucodec
from gpucodec.metrics import bd_rate
from gpucodec.study import charts, plates, plotting, scores
from gpucodec.study.plates import Example
from gpucodec.study.sparsity import STEP, Sparsity
from gpucodec.study.sweeps import SHOWN_RATIOS, Row
from gpucodec.text import printable

__all__ = ["Example", "Scored", "write"]

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 72rem;
  margin: 2rem auto; padding: 0 1rem; color: #1a1a1a; background: #fff }
img { max-width: 100% } figure { margin: 1.5rem 0 } figcaption { color: #444 }
table { border-collapse: collapse; margin: 1rem 0 }
td, th { padding: .15rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
td:first-child, th:first-child { text-align: left }
"""


class Scored(NamedTuple):
    """The rows of scores.csv, and the least and the most that the score may be."""

    settings: Sequence[Row]
    bounds: tuple[float | None, float | None]


def _text(value: object) -> str:
    return html.escape(printable(str(value)))


def _table(head: Sequence[str], body: Iterable[Sequence[object]]) -> str:
    lines = [
        "".join(f"<th>{_text(cell)}</th>" for cell in head),
        *("".join(f"<td>{_text(cell)}</td>" for cell in row) for row in body),
    ]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _bd_rates(rows: Sequence[Row]) -> str:
    methods = list(dict.fromkeys(row["method"] for row in rows))
    anchor = next(m for m in ("jpeg2000", "jpeg", *methods) if m in methods)
    decibels = [
        row | {"ssim": -10 * math.log10(1 - row["ssim"]) if row["ssim"] < 1 else None}
        for row in rows
    ]

    def cell(method: str, quality: str) -> str:
        base, own = (charts.curves(decibels, m, "bytes", quality) for m in (anchor, method))
        rates = [
            bd_rate(tuple(base[image].T), tuple(curve.T))
            for image, curve in own.items()
            if image in base
        ]
        usable = [rate for rate in rates if math.isfinite(rate) and method != "delta"]
        return f"{np.mean(usable):+.1%}" if usable else "n/a"

    names = {"psnr": "PSNR", "delta_e_psnr": "ΔE-PSNR", "ssim": "SSIM"}
    if any(row["ssimulacra2"] for row in rows):
        names["ssimulacra2"] = "SSIMULACRA2"
    body = [[charts.label(m), *(cell(m, quality) for quality in names)] for m in methods]
    return (
        f"<p>BD-rate: file size against {_text(charts.label(anchor))} at equal quality, over "
        "the range that both reach, "
        "as a mean over the images. Negative is smaller. References are other libraries' "
        "codecs.</p>"
    ) + _table(("Method", *(f"By {name}" for name in names.values())), body)


def _smallest(scored: Scored) -> str:
    limits = zip(("at least", "at most"), scored.bounds, strict=True)
    if not (wanted := " and ".join(f"{w} {bound:g}" for w, bound in limits if bound is not None)):
        return "<p>Give min_score or max_score for the smallest setting that meets it.</p>"
    found = scores.smallest(scored.settings, *scored.bounds)
    body = [
        (
            charts.label(method),
            "" if row["parameter"] is None else f"{row['parameter']:.6g}",
            f"{row['bpp']:.3f}",
            f"{row['score']:.4g}",
            row["images"],
        )
        for method, row in found.items()
    ]
    missing = dict.fromkeys(row["method"] for row in scored.settings if row["method"] not in found)
    return f"<p>The smallest setting, of those tried, whose mean score is {wanted}.</p>" + _table(
        ("Method", "Setting", "Bits a pixel", "Score", "Images"),
        [*body, *((charts.label(method), "none meets it", "", "", "") for method in missing)],
    )


def _parts(
    folder: Path, rows: Sequence[Row], sparsity: Sparsity, example: Example, scored: Scored
) -> Iterator[str]:
    def show(name: str, figure: Figure | None, caption: str) -> str:
        if figure is None:
            return ""
        figure.savefig(folder / f"{name}.png", dpi=110)
        figure.set_layout_engine("none")
        figure.savefig(folder / f"{name}.svg", dpi=110, metadata={"Date": None})
        encoded = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
        return (
            f'<figure><img alt="{_text(caption)}" src="data:image/png;base64,{encoded}">'
            f"<figcaption>{_text(caption)}</figcaption></figure>"
        )

    colour = "delta_e_psnr" if any(row["delta_e_psnr"] for row in rows) else "psnr"
    if scored.settings:
        means = [row | {"image": ""} for row in scored.settings]
        thresholding = [row for row in means if row["method"] in charts.THRESHOLDING]
        yield "<h2>Your score</h2>"
        yield _smallest(scored)
        yield show(
            "score-by-size",
            charts.rate_distortion(means, "bpp", "score"),
            "Its mean over the images at each setting, against the real size of the files.",
        )
        yield show(
            "score-by-sparsity",
            charts.rate_distortion(thresholding, "cr_nnz", "score"),
            "The same against sparsity, for the methods that keep the largest coefficients.",
        )
    yield "<h2>Quality against size</h2>"
    yield show(
        "quality-by-size",
        charts.rate_distortion(rows, "bpp", "psnr"),
        "Against the real size of the files.",
    )
    yield show(
        "ssimulacra2-by-size",
        charts.rate_distortion(rows, "bpp", "ssimulacra2"),
        "SSIMULACRA2, which follows people's opinions, against the same.",
    )
    yield _bd_rates(rows)
    yield show(
        "largest-error-by-size",
        charts.rate_distortion([row for row in rows if row["max_error"]], "bpp", "max_error"),
        "The error of the worst sample, in the image's own units.",
    )
    yield show(
        "quality-by-cr-rle",
        charts.rate_distortion(rows, "cr_rle", colour),
        "Against the run-length ratio. For svd and dwt-svd it is the ratio of stored bits.",
    )
    yield show(
        "quality-by-cr-nnz", charts.rate_distortion(rows, "cr_nnz", colour), "Against sparsity."
    )
    yield show(
        "triplet-estimate",
        charts.triplet_estimate(rows),
        "The entropies of the (zeros, bits, value) fields, times the number of triplets, "
        "beside the real size.",
    )
    yield f"<h2>A close look at {_text(example.name)}</h2>"
    for ratio in SHOWN_RATIOS:
        yield show(
            f"crops-{ratio}",
            plates.crops(example, ratio),
            f"The centre at about {ratio}:1, and its mean absolute error.",
        )
    yield show(
        "loss-factor",
        plates.loss_strip(example),
        "dct-quant as JPEG's tables are multiplied by a rising loss factor.",
    )
    yield show(
        "subbands",
        plates.subbands(example),
        "Magnitudes of the CDF 9/7 transform of its brightness, each band scaled by itself.",
    )
    yield show("singular-values", plates.singular_values(example), "Its largest singular values.")
    yield show(
        "basis-images",
        plates.basis_images(example),
        "The basis images of the 8 x 8 block transforms.",
    )
    yield "<h2>Sparsity of the data set</h2>"
    yield (
        f"<p>A coefficient counts as zero if it rounds to zero at a step of {STEP}, on a scale of "
        "255. sparsity.csv has every band's shares, mean and standard deviation.</p>"
    )
    yield show("sparsity-dct", charts.dct_sparsity(sparsity), "Each frequency of the 8 x 8 DCT.")
    yield show(
        "sparsity-dwt", charts.dwt_sparsity(sparsity), "Each subband of the CDF 9/7 wavelet."
    )
    yield show(
        "coefficients-needed",
        charts.coefficients_needed(sparsity),
        "How many coefficients keep a PSNR: the mean and the range over the images.",
    )
    yield _table(
        ("Transform", "PSNR (dB)", "Mean share", "Standard deviation"),
        (
            (r["transform"], r["psnr"], f"{r['mean_share']:.2%}", f"{r['std']:.2%}")
            for r in sparsity.needed_rows()
        ),
    )


def write(
    path: Path,
    rows: Sequence[Row],
    sparsity: Sparsity,
    example: Example,
    omitted: Mapping[str, str],
    scored: Scored,
) -> None:
    """Write the page, and the folder "figures" beside it."""
    folder = path.parent / "figures"
    folder.mkdir(exist_ok=True)
    names = list(dict.fromkeys(row["image"] for row in rows))
    with plotting.style(), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Matplotlib's remarks on flat or tiny images.
        parts = list(_parts(folder, rows, sparsity, example, scored))
    if omitted:
        parts += "<h2>Left out</h2>", _table(("What", "Why"), omitted.items())
    page = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" '
        f'content="width=device-width"><title>Compression study</title><style>{_STYLE}</style>'
        f"<h1>Compression study</h1><p>{len(rows)} points on {len(names)} image(s), each "
        f"really encoded and decoded by gpucodec {gpucodec.__version__} or a reference. "
        "results.csv has them all.</p>"
        "<details><summary>The images</summary><ul>"
        f"{''.join(f'<li>{_text(name)}</li>' for name in names)}</ul></details>"
    )
    path.write_text("\n".join([page, *parts, "</html>"]), encoding="utf-8")
