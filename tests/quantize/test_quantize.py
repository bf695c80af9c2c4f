import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpucodec import quantize as q
from gpucodec import transforms
from tests.support import host, on, picture

rng = np.random.default_rng(0)


def test_scalar_quantisers(device):
    x = on(device, np.array([-3.0, -1, 0.8, 1, 3.4]))
    assert host(q.midtread(x, 2)).tolist() == [-1, 0, 0, 1, 2]
    assert host(q.midrise(x, 2)).tolist() == [-1.5, -0.5, 0.5, 0.5, 1.5]
    assert host(q.dead_zone(x, 2)).tolist() == [-1, 0, 0, 0, 1]
    assert_allclose(host(q.centroids(x, q.dead_zone(x, 2))[1]), [-3, 0.8 / 3, 3.4])


def test_tables():
    assert (
        q.jpeg_table(50)[0, 0],
        q.jpeg_table(80)[0, 0],
        q.jpeg_table(1).min(),
        q.jpeg_table(100).max(),
    ) == (16, 6, 255, 1)
    assert q.loss_table(2.5, chroma=True)[0, 0] == 42.5


@pytest.mark.parametrize(
    ("law", "at_a_tenth"),
    [("mu", np.log(26.5) / np.log(256)), ("a", (1 + np.log(8.76)) / (1 + np.log(87.6)))],
)
def test_companding(device, law, at_a_tenth):
    x = np.array([-1, -0.1, 0, 0.001, 0.5, 1])
    y = q.compress_amplitude(on(device, x), law)
    assert_allclose(host(y)[[0, 1, 2, 5]], [-1, -at_a_tenth, 0, 1])
    assert_allclose(host(q.expand_amplitude(y, law)), x, atol=1e-12)


def test_lloyd_max_finds_maxs_levels_for_a_gaussian(device):
    x = rng.normal(size=100_000)
    values, indices = map(host, q.lloyd_max(on(device, x), 4, 40))
    assert_allclose(values, [-1.510, -0.4528, 0.4528, 1.510], atol=0.02)
    assert np.mean((values[indices] - x) ** 2) == pytest.approx(0.1175, abs=0.003)


def test_vector_quantisation(device):
    vectors = rng.normal(size=(900, 3))
    first, trained = (host(q.train_codebook(on(device, vectors), 8, n)) for n in (0, 10))
    distances = [((vectors[:, None] - codebook) ** 2).sum(2) for codebook in (first, trained)]
    assert (
        host(q.nearest_codeword(on(device, vectors), trained)).tolist()
        == distances[1].argmin(1).tolist()
    )
    assert distances[1].min(1).mean() < 0.9 * distances[0].min(1).mean()


def test_threshold_keeps_exactly_its_share(device):
    x = rng.normal(size=(2, 20, 20))
    kept = host(q.threshold(on(device, x), 0.1))
    for plane, own in zip(x, kept, strict=True):
        assert_allclose(np.sort(abs(own[own != 0])), np.sort(abs(plane).ravel())[-40:])
    tied = host(q.threshold(on(device, np.ones((20, 16))), 0.25, 16))
    assert (tied[:16].sum(), tied[16:].sum()) == (64, 16)
    assert not host(q.threshold(on(device, x), 0)).any()


def test_zonal(device):
    assert np.flatnonzero(q.zonal_mask(4, kind="zigzag")).tolist() == [0, 1, 8, 16]
    assert host(q.zonal(on(device, np.ones((3, 9, 16))), q.zonal_mask(2))).sum() == 3 * 3 * 4


@pytest.mark.parametrize("predictor", [*range(1, 8), "median"])
def test_dpcm_predicts_from_its_reconstruction(device, predictor):
    x = picture(12, 17, 0).astype(np.float32)
    indices, decoded = map(host, q.dpcm(on(device, x), 6, predictor))
    assert abs(decoded - x).max() <= 3.001
    assert_allclose(decoded, transforms.predict(decoded, predictor) + 6 * indices, atol=1e-3)
    assert_allclose(q.dpcm(x, 1, predictor)[1], x)


def test_delta_modulation(device):
    bits, decoded = map(host, q.delta_modulate(on(device, np.array([[10.0, 11, 13, 15]])), 4))
    assert (bits[0, 1:].tolist(), decoded.tolist()) == ([1, 0, 1], [[10, 14, 10, 14]])


def test_error_diffusion_keeps_the_mean(device):
    grey = on(device, np.full((40, 40), 64.0))
    assert not host(q.requantize(grey, 2)[1]).any()
    dithered = host(q.requantize(grey, 2, diffuse=True)[1])
    assert set(dithered.ravel()) == {0, 255}
    assert dithered.mean() == pytest.approx(64, abs=3)
