"""A user's score in a study."""

import csv
import sys

import numpy as np
import pytest
import ssimulacra2
from typer.testing import CliRunner

import gpucodec
from gpucodec import CodecError, OptionError, cli, metrics, study
from gpucodec.study import report, scores
from tests.support import saved, write


@pytest.fixture
def images(tmp_path, photo):
    cuts = {f"{i}.png": photo[60 * i :, 150:][:48, : 48 + 8 * (i == 1)] for i in range(4)}
    write(tmp_path / "in", {name: saved(cut, "PNG") for name, cut in cuts.items()})
    return cuts


def test_scores_are_plotted_and_the_smallest_setting_found(tmp_path, images, monkeypatch):
    monkeypatch.setattr(scores, "BATCH", 3)
    shapes = set()

    def score(sources, decoded):
        shapes.add(sources.shape)
        return metrics.psnr(sources, decoded)

    methods = ["wavelet-visual", "dct-threshold", "delta"]
    result = study.run(tmp_path / "in", out := tmp_path / "out", methods, score=score, min_score=33)
    assert shapes == {(2, 48, 48, 3), (1, 48, 56, 3), (1, 48, 48, 3)}
    assert all(row["score"] == pytest.approx(row["psnr"]) for row in result.rows)
    assert set(result.smallest) == set(methods[:2])

    def mean_psnr(quality):
        codec, own = gpucodec.Wavelet(quality, tune="visual"), list(images.values())
        return np.mean(metrics.psnr(own, gpucodec.decode_batch(gpucodec.encode_batch(own, codec))))

    tried = [row["parameter"] for row in result.scores if row["method"] == methods[0]]
    assert result.smallest[methods[0]]["parameter"] == min(q for q in tried if mean_psnr(q) >= 33)
    table = list(csv.DictReader((out / "scores.csv").read_text().splitlines()))
    assert (len(table), {row["images"] for row in table}) == (len(result.scores), {"4"})
    assert "at least 33" in result.report.read_text()
    assert "none meets it" in result.report.read_text()
    for name in ("score-by-size", "score-by-sparsity", "ssimulacra2-by-size"):
        assert (out / "figures" / f"{name}.png").stat().st_size


def test_the_command_loads_a_loss_from_the_current_folder(tmp_path, images, monkeypatch):
    (tmp_path / "my_loss.py").write_text("def mean(a, b):\n    return abs(a * 1.0 - b).mean()\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(report, "write", lambda *arguments: None)
    line = "study in --out out --methods wavelet --score my_loss:mean --max-score 3"
    before = list(sys.path)
    assert "Smallest wavelet" in CliRunner().invoke(cli.app, line.split()).stdout
    assert sys.path == before


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"score": "numpy"}, OptionError, "module:function"),
        ({"score": "no_such_module:f"}, OptionError, "ModuleNotFoundError"),
        ({"score": "numpy:pi"}, OptionError, "a function"),
        ({"min_score": 1}, OptionError, "needs a score"),
        ({"score": lambda a, b: 1 / 0}, CodecError, "ZeroDivisionError"),
        ({"score": lambda a, b: a}, CodecError, "a number"),
        ({"score": lambda a, b: None}, CodecError, "a number"),
        ({"score": lambda a, b: "1"}, CodecError, "a number"),
    ],
)
def test_bad_scores(tmp_path, images, options, error, message):
    with pytest.raises(error, match=message):
        study.run(tmp_path / "in" / "0.png", tmp_path / "out", ["lossless"], **options)


def test_ssimulacra2_is_the_packages(tmp_path, images):
    expected = ssimulacra2.compute_ssimulacra2(tmp_path / "in/0.png", tmp_path / "in/2.png")
    assert scores.ssimulacra2(images["0.png"], images["2.png"]) == expected
    assert scores.ssimulacra2(*[images["0.png"].astype(np.uint16)] * 2) is None
