import csv
import itertools
import json

import numpy as np
import pytest
import scipy.fft

import gpucodec
from bench import published
from gpucodec import study
from gpucodec.study import sweeps
from gpucodec.study.benchmark import measuring
from gpucodec.study.sparsity import Sparsity
from tests.support import picture, saved


def test_a_study_keeps_names_as_text(tmp_path, photo):
    (folder := tmp_path / "in").mkdir()
    name = '=1+1 <script>$\\frac{$ "a".png'
    (folder / name).write_bytes(saved(photo[64:192, 160:288], "PNG"))
    (folder / "z-deep.png").write_bytes(saved(picture(40, 40, 0, "uint16"), "PNG"))
    (folder / "z-empty.png").touch()
    result = study.run(
        folder, out := tmp_path / "out", ["wavelet", "dct-threshold", "svd", "jpeg2000"]
    )
    assert (list(result.failures), list(result.omitted)) == (
        ["z-empty.png"],
        ["z-deep.png: jpeg2000"],
    )

    rows = list(csv.DictReader((out / "results.csv").read_text(encoding="utf-8").splitlines()))
    assert list(rows[0])[:10] == [
        "image",
        "method",
        "parameter",
        "bytes",
        "bpp",
        "cr_rle",
        "cr_nnz",
        "psnr",
        "delta_e_psnr",
        "ssim",
    ]
    assert rows[0]["image"] == "'" + name
    for row in (
        row for row in rows if row["method"] == "dct-threshold" and row["image"] != "z-deep.png"
    ):
        file = gpucodec.encode(
            photo[64:192, 160:288], gpucodec.method("dct-threshold", float(row["parameter"]))
        )
        assert int(row["bytes"]) == len(file)
        assert float(row["psnr"]) == pytest.approx(
            gpucodec.metrics.psnr(photo[64:192, 160:288], gpucodec.decode(file)), abs=1e-3
        )

    page = result.report.read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    figures = sorted(path.stem for path in (out / "figures").glob("*.svg"))
    assert figures == sorted(path.stem for path in (out / "figures").glob("*.png"))
    assert page.count("<img") == page.count('src="data:image/png') == len(figures) == 16


def test_sampling_is_seeded(tmp_path):
    for i in range(30):
        (tmp_path / f"{i}.png").touch()
    first, again, other = (
        [entry.name for entry in study.running.find_images([tmp_path], tmp_path / "out", 4, seed)]
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert len(first) == 4


@pytest.mark.parametrize("method", study.METHODS)
def test_every_method_is_swept(method, photo):
    image = photo[64:160, 160:256]
    rows, pictures, _ = zip(*sweeps.run(method, image, "cpu"), strict=True)
    for row, decoded in zip(rows, pictures, strict=True):
        assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
        error = np.mean((image - decoded.astype(float)) ** 2)
        assert row["psnr"] == pytest.approx(10 * np.log10(255**2 / error) if error else np.inf)
        assert row["bpp"] == pytest.approx(8 * row["bytes"] / 96**2) == 24 / row["ratio"]
    if method == "lossless":
        assert [row["psnr"] for row in rows] == [np.inf]
        return
    assert len({row["parameter"] for row in rows}) == len(rows) >= 4
    if method in gpucodec.METHODS and method != "dct-quant":  # That is swept by its loss factor.
        again = gpucodec.encode(image, gpucodec.method(method, rows[1]["parameter"]), "cpu")
        assert rows[1]["bytes"] == pytest.approx(len(again), rel=0.05)
    if method != "delta":  # Its size is fixed, and its best step is in the middle.
        finest, *_, coarsest = rows
        assert finest["bytes"] > 2 * coarsest["bytes"]
        assert finest["psnr"] > coarsest["psnr"] + 6
        assert all(a["psnr"] > b["psnr"] - 0.5 for a, b in itertools.pairwise(rows))


def test_a_sweep_transforms_once(device, monkeypatch):
    calls, forward = [], gpucodec.stages.Dwt.forward
    monkeypatch.setattr(
        gpucodec.stages.Dwt, "forward", lambda *arguments: calls.append(1) or forward(*arguments)
    )
    assert len(sweeps.run("dwt-quant", picture(32, 32, 0), device)) > 3
    assert len(calls) == 1


def test_sparsity_against_scipy(photo):
    grey, sums = photo[:64, :64, 1], Sparsity()
    sums.add(grey)
    c = scipy.fft.dctn(grey.reshape(8, 8, 8, 8) - 128.0, axes=(1, 3), norm="ortho")
    row, own = next(row for row in sums.rows() if row["band"] == "v1u2"), c[:, 1, :, 2]
    assert [row[key] for key in ("nonzero_share", "energy_share", "mean", "std")] == pytest.approx(
        [np.mean(abs(own) >= 8), (own**2).sum() / (c**2).sum(), own.mean(), own.std()], abs=1e-3
    )
    dropped = np.count_nonzero(np.sort(c.ravel() ** 2).cumsum() <= c.size * 255**2 / 10**3.5)
    assert sums.needed["dct"][0][2] == pytest.approx(1 - dropped / c.size, rel=0.02)


@pytest.mark.parametrize("method", published.PUBLISHED)
def test_the_published_methods_trade_quality_for_ratio(photo, method):
    fine, middle, coarse = published.reached(photo[:192, 128:320], method, (3, 8, 16))
    assert 55 > fine > middle + 1 > coarse + 2 > 20


@pytest.mark.parametrize("method", published.PUBLISHED)
def test_the_published_results(real_data, method):
    ratios, theirs = zip(*published.PUBLISHED[method], strict=True)
    assert (
        np.rint(
            published.reached(
                gpucodec.imread(real_data / "classic" / "mandrill.png"), method, ratios
            )
        )
        >= theirs
    ).all()


def test_bench(device, tmp_path):
    result = study.bench(tmp_path, sides=[24], batches=[2], repeats=1, device=device)
    assert json.loads((tmp_path / "bench.json").read_text()) == result
    assert (tmp_path / "bench.png").exists()
    for row in result["rows"]:
        assert row["cpu"] > 0
        assert (row["agree"], bool(row["gpu"]), bool(row["gpu_resident"])) == (
            (True,) * 3 if device == "cuda" else (None, False, False)
        )
    assert bool(result["no_gpu"]) == (device == "cpu")


def test_where_the_gpu_starts_to_pay():
    rows = [
        {"megapixels": size, "cpu": 5, "gpu": speed}
        for size, speed in ((1, 6), (2, 4), (4, 7), (8, 9))
    ]
    assert (measuring._break_even(rows), measuring._break_even(rows[:2])) == (4, None)
    assert not measuring._agree(picture(4, 4), picture(4, 4) + 1, 0.5)
