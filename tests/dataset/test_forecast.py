"""The forecast must save work, and cost next to no bytes."""

import numpy as np
import pytest
from skimage import data as samples

import gpucodec
from gpucodec.dataset import transcode
from gpucodec.dataset.forecast import Forecast
from tests.support import picture, saved, write


@pytest.fixture(scope="module")
def jpegs():
    images = [
        samples.astronaut(),
        samples.camera(),
        samples.chelsea(),
        samples.coffee(),
        picture(200, 300),
    ]
    return {
        f"{number}-{quality}.jpg": saved(image, "JPEG", quality=quality, subsampling=number % 3)
        for number, image in enumerate(images)
        for quality in (30, 75, 90, 98)
    }


@pytest.mark.parametrize("psnr", [33, 40, 46])
def test_a_run_is_as_small_as_trying_both_ways(jpegs, psnr, tmp_path):
    codec = gpucodec.Wavelet(psnr=psnr)
    summary = gpucodec.compress(write(tmp_path / "in", jpegs), tmp_path / "out", codec)
    best = sum(
        min(len(gpucodec.repack(file)), len(gpucodec.encode(gpucodec.decode(file), codec)))
        for file in jpegs.values()
    )
    assert summary.bytes_out <= 1.005 * best
    for name, file in jpegs.items():
        stored = (tmp_path / "out" / f"{name}.gpc").read_bytes()
        assert len(stored) < len(file)
        assert gpucodec.metrics.psnr(gpucodec.decode(file), gpucodec.decode(stored)) >= psnr


@pytest.mark.parametrize(
    ("name", "spared"), [("0-30.jpg", "api.encode_sources"), ("0-98.jpg", "repack.repack")]
)
def test_a_clear_case_is_tried_one_way(jpegs, name, spared, tmp_path, monkeypatch):
    module, function = spared.split(".")
    monkeypatch.setattr(getattr(transcode, module), function, None)
    assert not gpucodec.compress(
        write(tmp_path / "in", {name: jpegs[name]}), tmp_path / "out"
    ).failures


def test_metadata_that_the_wavelet_would_drop_counts_against_repacking(jpegs):
    plain = jpegs["0-30.jpg"]
    comment = b"\xff\xfe\xff\xff" + np.random.default_rng(0).bytes(65533)
    assert Forecast.of(plain).outdoes(gpucodec.Wavelet())
    assert not Forecast.of(plain[:2] + 3 * comment + plain[2:]).outdoes(gpucodec.Wavelet())
    assert not Forecast.of(plain).outdoes(gpucodec.Wavelet(bpp=0.1))
