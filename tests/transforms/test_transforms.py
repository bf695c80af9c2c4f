import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.linalg
import skimage.color
from numpy.testing import assert_allclose

from gpucodec import CodecError
from gpucodec import transforms as t
from tests.support import assert_same, host, on, picture

rng = np.random.default_rng(0)
STACK = rng.normal(size=(2, 3, 21, 34))


def test_the_published_block():
    rows = (
        "200 202 189 188 189 175 175 175 200 203 198 188 189 182 178 175 203 200 200 195 200 187 "
        "185 175 200 200 200 200 197 187 187 187 200 205 200 200 195 188 187 175 200 200 200 200 "
        "200 190 187 175 205 200 199 200 191 187 187 175 210 200 200 200 188 185 187 186"
    )
    c = t.dct(np.array(rows.split(), int).reshape(8, 8) - 128)
    assert np.rint(c[:2]).tolist() == [
        [515, 65, -12, 4, 1, 2, -8, 5],
        [-16, 3, 2, 0, 0, -11, -2, 3],
    ]


@pytest.mark.parametrize("block", [1, 5, 8, (4, 16), 64, None])
def test_block_transforms(device, block):
    rows, columns = block if isinstance(block, tuple) else (block or 99,) * 2
    for forward, inverse, peer in (
        (t.dct, t.idct, scipy.fft.dctn),
        (t.dft, t.idft, scipy.fft.fftn),
        (t.wht, t.iwht, None),
    ):
        c = forward(on(device, STACK), block)
        assert_allclose(host(inverse(c, block)), STACK, atol=1e-10)
        for y, x in np.ndindex(-(-21 // rows), -(-34 // columns)) if peer and block != 1 else ():
            tile = np.s_[..., y * rows : (y + 1) * rows, x * columns : (x + 1) * columns]
            assert_allclose(
                host(c)[tile], peer(STACK[tile], axes=(-2, -1), norm="ortho"), atol=1e-10
            )
    assert t.dct(on(device, picture(8, 8, 0))).dtype == np.float32


def test_matrices():
    walsh = np.rint(t.wht_matrix(16) * 4)
    assert np.count_nonzero(np.diff(walsh), axis=1).tolist() == list(range(16))
    assert set(map(tuple, walsh)) == set(map(tuple, scipy.linalg.hadamard(16)))
    for size in (1, 2, 7, 12):
        assert_allclose(
            t.real_dft_matrix(size) @ t.real_dft_matrix(size).T, np.eye(size), atol=1e-12
        )
    assert_allclose(
        t.dct(t.basis_images(t.dct_matrix(8))[2, 5]).ravel(), np.eye(64)[21], atol=1e-12
    )


@pytest.mark.parametrize(
    ("ours", "theirs", "skip"), [("cdf97", "bior4.4", 2), ("cdf53", "bior2.2", 1)]
)
def test_cdf_wavelets_against_pywavelets(ours, theirs, skip):
    for length in range(2, 40):
        x = rng.normal(size=length)
        low, high = pywt.dwt(x, theirs, "reflect")
        expected = np.concatenate([low[skip:][: (length + 1) // 2], -high[skip:][: length // 2]])
        assert_allclose(t.dwt(x[None], ours, 1)[0], expected, atol=1e-8)
        assert_allclose(t.dwt(x[:, None], ours, 1)[:, 0], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("ours", "theirs", "inner"), [("haar", "haar", slice(None)), ("db4", "db2", slice(1, -2))]
)
def test_orthogonal_wavelets_against_pywavelets(ours, theirs, inner):
    x = rng.normal(size=32)
    low, high = pywt.dwt(x, theirs, "periodization")
    c = t.dwt(x[None], ours, 1)[0]
    assert_allclose(c[:16][inner], low[inner], atol=1e-10)
    assert_allclose(abs(c[16:][inner]), abs(high[inner]), atol=1e-10)


@pytest.mark.parametrize("wavelet", ["cdf97", "cdf53", "haar", "db4"])
def test_wavelets_invert_at_any_size(device, wavelet):
    for shape in ((1, 1), (1, 7), (2, 3), (2, 33, 65), (67, 130)):
        x = rng.normal(size=shape).astype(np.float32)
        c = t.dwt(on(device, x), wavelet, 4)
        assert_same(c, t.dwt(x, wavelet, 4))
        assert_allclose(host(t.idwt(c, wavelet, 4)), x, atol=1e-4)
    flat = t.dwt(np.ones((40, 33)), wavelet, 3)
    flat[t.subbands(flat.shape, 3)["LL3"]] -= 8
    assert_allclose(flat, 0, atol=1e-6)


def test_levels_recurse_on_the_low_band():
    c = t.dwt(STACK, levels=1)
    c[..., :11, :17] = t.dwt(c[..., :11, :17], levels=1)
    assert_allclose(t.dwt(STACK, levels=2), c, atol=1e-12)


@pytest.mark.parametrize("rank", [1, 8, 200])
def test_svd_against_numpy(device, rank, photo):
    for x in (np.moveaxis(photo[:90, :130], 2, 0), photo[:130, 200:290, 0]):
        u, s, vt = t.svd(on(device, x.astype(np.float32)), rank)
        values = np.linalg.svd(x.astype(float), compute_uv=False)
        error, least = (
            ((host(t.isvd(u, s, vt)) - x) ** 2).sum((-2, -1)),
            (values[..., rank:] ** 2).sum(-1),
        )
        assert (least - 1 <= error).all()
        assert (error <= least * 10**0.01 + 1).all()
        assert_allclose(host(s)[..., :4], values[..., :rank][..., :4], rtol=1e-3)


def test_svd_of_matrices_of_low_rank(device):
    for x in (np.zeros((50, 60)), np.outer(np.arange(50.0), np.arange(60.0))):
        assert_allclose(host(t.isvd(*t.svd(on(device, x), 5))), x, atol=1e-6)


def test_an_orthogonal_transform_keeps_singular_values():
    x = rng.normal(size=(32, 32))
    assert_allclose(t.svd(t.dwt(x, "haar", 1))[1], np.linalg.svd(x, compute_uv=False), atol=1e-9)


def test_klt(device, photo):
    x = photo[:64, :64, 0].astype(float)
    tiles = x.reshape(8, 8, 8, 8).swapaxes(1, 2).reshape(64, 64)
    lost = (np.linalg.svd(tiles - tiles.mean(0), compute_uv=False)[5:] ** 2).sum()
    assert ((host(t.iklt(t.klt(on(device, x), 8, 5))) - x) ** 2).sum() == pytest.approx(lost)
    assert_allclose(host(t.iklt(t.klt(on(device, STACK), 4))), STACK, atol=1e-9)


def test_colour_spaces(device):
    rgb = rng.integers(0, 256, (9, 9, 3), np.uint8)
    for space, expected in (
        ("ycbcr-studio", skimage.color.rgb2ycbcr(rgb)),
        ("yiq", 255 * skimage.color.rgb2yiq(rgb)),
        ("ycbcr", 255 * skimage.color.rgb2ypbpr(rgb) + (0, 128, 128)),
    ):
        assert_allclose(host(converted := t.to_colour(on(device, rgb), space)), expected, atol=2e-3)
        assert_allclose(host(t.from_colour(converted, space)), rgb, atol=1e-3)
    assert_same(
        t.from_colour(t.to_colour(on(device, rgb), "reversible"), "reversible"),
        rgb.astype(np.float32),
    )
    for x in (rgb, rgb.astype(float)):
        assert_allclose(host(t.to_lab(on(device, x))), skimage.color.rgb2lab(rgb), atol=1e-3)


def test_sampling(device):
    ramp = np.add.outer(np.arange(9.0), 2 * np.arange(13.0))
    for layout, shape in {
        "4:4:4": (9, 13),
        "4:2:2": (9, 7),
        "4:2:0": (5, 7),
        "4:1:1": (9, 4),
    }.items():
        small = t.downsample(on(device, ramp), layout)
        assert small.shape == shape
        assert_allclose(host(t.upsample(small, layout, ramp.shape))[1:7, 2:10], ramp[1:7, 2:10])


def test_predictors_and_differences(device):
    x = on(device, np.array([[10.0, 20], [40, 7]]))
    assert [float(t.predict(x, p)[1, 1]) for p in (*range(1, 8), "median")] == [
        40,
        20,
        10,
        50,
        45,
        35,
        30,
        40,
    ]
    assert host(t.difference_image(x)).tolist() == [[0, 10], [0, -33]]
    assert host(t.difference_image(x, "laplacian")).tolist() == [[-40, 23], [63, -46]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: t.dct(np.zeros(8)),
        lambda: t.dct(STACK, 0),
        lambda: t.dwt(STACK, "sym8"),
        lambda: t.dwt(STACK[:0]),
        lambda: t.to_colour(STACK),
        lambda: t.svd(STACK, 0),
    ],
)
def test_bad_input(call):
    with pytest.raises(CodecError):
        call()
