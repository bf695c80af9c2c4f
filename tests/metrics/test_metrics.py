import numpy as np
import psnr_hvsm
import pytest
import scipy.stats
import skimage.color
import skimage.metrics
from scipy.interpolate import PchipInterpolator

from gpucodec import CodecError
from gpucodec import metrics as m
from tests.support import host, on, picture

rng = np.random.default_rng(0)


@pytest.fixture
def pair(photo):
    a = photo[100:164, 150:246]
    return a, (a + rng.normal(0, 9, a.shape)).clip(0, 255).astype(np.uint8)


def test_against_scikit_image(device, pair, photo):
    for a, b in (
        pair,
        (photo, np.roll(photo, 1, 0)),
        tuple(rng.integers(0, 256, (2, 40, 40, 3), np.uint8)),
    ):
        x, y = on(device, a), on(device, b)
        delta = skimage.color.deltaE_ciede2000(skimage.color.rgb2lab(a), skimage.color.rgb2lab(b))
        np.testing.assert_allclose(host(m.delta_e(x, y)), delta, atol=2e-3)
        assert m.delta_e_psnr(x, y) == pytest.approx(
            10 * np.log10(255**2 / np.mean(delta**2)), abs=1e-4
        )
        assert m.psnr(x, b) == pytest.approx(skimage.metrics.peak_signal_noise_ratio(a, b))
        assert m.ssim(x, y) == pytest.approx(
            skimage.metrics.structural_similarity(a, b, channel_axis=2)
        )
        assert m.ssim(x[..., 0] / 255, y[..., 0] / 255, 1) == pytest.approx(
            skimage.metrics.structural_similarity(a[..., 0], b[..., 0])
        )
    assert m.uqi(x, y, window=7) == pytest.approx(
        skimage.metrics.structural_similarity(a, b, channel_axis=2, K1=0, K2=0)
    )


def test_psnr_hvs_m(device, pair):
    a, b = (image[..., 1] for image in pair)
    assert m.psnr_hvs_m(on(device, a), on(device, b)) == pytest.approx(
        float(psnr_hvsm.psnr_hvs_hvsm(a / 255, b / 255)[1]), abs=1e-3
    )
    assert m.psnr_hvs_m(*(on(device, np.dstack([x] * 3)) for x in (a, b))) == pytest.approx(
        m.psnr_hvs_m(a, b)
    )


def test_plain_measures(device):
    a, b = (
        on(device, np.array([values], np.uint16)) for values in ([3, 4, 65535, 0], [0, 4, 65535, 4])
    )
    assert (m.mse(a, b), m.rmse(a, b), m.max_error(a, b)) == (6.25, 2.5, 4)
    assert m.snr(a[:, :2], b[:, :2]) == pytest.approx(10 * np.log10(25 / 9))
    assert m.psnr(a, b) == pytest.approx(20 * np.log10(65535 / 2.5))


def test_equal_images_and_batches(device, pair):
    flat = on(device, np.zeros((9, 9), np.float32))
    assert [f(flat, flat) for f in (m.psnr, m.delta_e_psnr, m.ssim, m.uqi)] == [
        np.inf,
        np.inf,
        1,
        1,
    ]
    a, b = pair
    for f in (m.psnr, m.ssim, m.delta_e_psnr, m.max_error):
        assert host(
            f(on(device, np.stack([a, a])), on(device, np.stack([b, a])))
        ).tolist() == pytest.approx([f(a, b), f(a, a)])
    with pytest.raises(CodecError, match="cannot be compared"):
        m.psnr(a, b[1:])


def test_rates(device):
    symbols = rng.integers(0, 9, 500)
    assert m.entropy(on(device, symbols)) == pytest.approx(
        scipy.stats.entropy(np.bincount(symbols), base=2)
    )
    assert m.cr_nnz(on(device, np.arange(7)), on(device, np.array([0, 2, 0, 1]))) == 3
    # The count takes 8 bits. The run of 3 takes 5, the value 1 takes 2, and the last run of 12
    # takes 7.
    assert m.cr_rle(on(device, np.array([0, 0, 0, 1] + [0] * 12))) == 128 / 24
    assert m.triplet_bits(on(device, np.array([0, 5, 0, 0])), 4) == 2 * 3
    assert m.bits_per_pixel([b"123"], [picture(2, 3)]).tolist() == [4]


def test_bd_rate_against_scipy():
    for count in (2, 3, 7):
        curves = [
            (
                np.exp(rng.normal(1, 1, count).cumsum()),
                np.sort([28, 44, *rng.uniform(29, 43, count - 2)]),
            )
            for _ in range(2)
        ]
        first, second = (
            PchipInterpolator(q, np.log(sizes)).integrate(30, 42) / 12 for sizes, q in curves
        )
        assert m.bd_rate(*curves, (30, 42)) == pytest.approx(np.expm1(second - first))
    assert np.isnan(m.bd_rate(*curves, (20, 42)))
