import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import CodecError, Wavelet, decode, decode_batch, encode, encode_batch
from gpucodec.metrics import psnr
from gpucodec.native import core
from tests import reference
from tests.support import DTYPES, assert_same, host, picture

SHAPES = [
    (1, 1, 0),
    (1, 9, 3),
    (7, 1, 1),
    (2, 2, 2),
    (17, 17, 3),
    (33, 70, 4),
    (20, 131, 0),
    (18, 19, 9),
]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("codec", [Wavelet(40), Wavelet(100), Wavelet(psnr=75)], ids=str)
def test_the_reference_decoder_agrees(device, dtype, codec):
    images = [picture(*shape, dtype) for shape in SHAPES]
    files = encode_batch(images, codec, device)
    assert files == [encode(image, codec, "cpu") for image in images]
    for image, file, decoded in zip(images, files, decode_batch(files, device), strict=True):
        assert (decoded.shape, decoded.dtype) == (image.shape, image.dtype)
        assert_same(decoded, reference.decode(file))


def test_segments_and_lanes_follow_the_format(device, monkeypatch, photo):
    monkeypatch.setattr("gpucodec.entropy.band_layout.SEGMENT_SAMPLES", 1000)
    for image in (np.tile(photo[:, 200:240], (2, 1, 1))[:771], photo[:260, :200]):
        file = encode(image, Wavelet(70), device)
        assert_same(decode(file, device, threads=3), reference.decode(file))


@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_reduce(device, dtype):
    files = encode_batch([picture(*shape, dtype) for shape in SHAPES[1:]], Wavelet(60))
    for reduce in (1, 3, 5):
        for file, small in zip(files, decode_batch(files, device, reduce=reduce), strict=True):
            assert_same(small, reference.decode(file, reduce))
    assert decode(encode(picture(300, 70, 3, dtype)), device, reduce=7).shape == (3, 1, 3)


@pytest.mark.parametrize(
    "codec", [Wavelet(50), Wavelet(95), gpucodec.Lossless(), gpucodec.Jpeg()], ids=str
)
def test_a_reduced_picture_looks_like_the_whole(codec, photo):
    small = np.asarray(Image.fromarray(photo).reduce(2))
    assert psnr(small, decode(encode(photo, codec), reduce=1)) > 25


def test_every_small_size(device):
    sides = [*range(1, 20), 31, 32, 33, 63, 64, 65, 127, 129, 131]
    images = [picture(h, w, 1, seed=h) for n in sides for h, w in ((n, 21), (21, n), (n, n))]
    files = encode_batch(images, Wavelet(60), device)
    assert files == encode_batch(images, Wavelet(60), "cpu")
    for image, file, decoded in zip(images, files, decode_batch(files, device), strict=True):
        assert_same(decoded, decode(file, "cpu"))
        assert psnr(image, host(decoded)) > 28


@pytest.mark.parametrize("target", [25, 33.2, 40, 46, 52, 60])
def test_psnr_is_met_closely_on_photographs(target, photo):
    for image in (photo, photo[..., 1], photo[:100, 150:300], photo.astype(np.float32) / 255):
        assert target <= psnr(image, decode(encode(image, Wavelet(psnr=target)))) <= target + 0.3


@pytest.mark.parametrize("target", [30, 40, 50])
def test_targets_on_kodak(data, target):
    images = [gpucodec.imread(path) for path in sorted((data / "kodak").glob("*.png"))]
    reached = psnr(images, decode_batch(encode_batch(images, Wavelet(psnr=target))))
    assert target <= reached.min() <= reached.max() <= target + 0.3
    bpp = 2 ** ((target - 40) / 4)
    shares = gpucodec.metrics.bits_per_pixel(encode_batch(images, Wavelet(bpp=bpp)), images) / bpp
    assert 0.97 <= shares.min() <= shares.max() <= 1


def test_psnr_is_never_missed():
    rng = np.random.default_rng(1)
    for _ in range(120):
        shape, dtype = (*rng.integers(1, 70, 2), rng.integers(1, 6)), rng.choice(DTYPES)
        image = picture(*shape, dtype)
        image = [
            image,
            rng.choice([image.min(), image.max()], shape),
            np.full(shape, image.max()),
            rng.permutation(image.ravel()).reshape(shape),
        ][rng.integers(4)]
        if dtype == "float32":
            image = image * np.float32(10.0 ** rng.integers(-42, 38)) + np.float32(
                rng.choice([0, 1e4])
            )
        target = rng.choice([1, 20, 35, 50, 90, 140, 500])
        assert psnr(image, decode(encode(image, Wavelet(psnr=target)))) >= target


def test_the_harshest_patterns_do_not_overflow(device):
    y, x = np.indices((64, 64))
    images = [
        np.dstack([255 * ((x // n + y // n) % 2)] * 4).astype(np.uint8) for n in (1, 2, 3, 4, 8, 16)
    ]
    files = encode_batch(images, Wavelet(75), device)
    assert files == encode_batch(images, Wavelet(75), "cpu")
    assert psnr(images, list(map(host, decode_batch(files, device)))).min() > 38


def test_peak_is_the_images_own_range_unless_given():
    image = picture(64, 64, 0, "int16")
    assert 40 <= psnr(image, decode(encode(image))) < 40.3
    assert (
        60 <= psnr(image, decode(encode(image, Wavelet(psnr=60, data_range=65535))), 65535) < 60.3
    )


def test_size_target(device, photo):
    images = [photo[:128, :160], photo[200:330, 100:200, 0].astype(np.uint16)]
    for bpp in (0.25, 2):
        files = encode_batch(images, Wavelet(bpp=bpp), device)
        assert files == encode_batch(images, Wavelet(bpp=bpp), "cpu")
        assert all(
            0.97 * bpp <= rate <= bpp for rate in gpucodec.metrics.bits_per_pixel(files, images)
        )
    with pytest.raises(CodecError, match=r"image 1: bpp=0\.5 cannot be met"):
        encode_batch([images[0], photo[:8, :8]], Wavelet(bpp=0.5), device)


def test_a_budget_beyond_need_gives_the_exact_image():
    image = picture(30, 30)
    assert encode(image, Wavelet(bpp=200)) == encode(image, gpucodec.Lossless())


def test_quality_orders_size_and_error(photo):
    files = [encode(photo, Wavelet(q)) for q in (1, 20, 50, 50.5, 75, 100)]
    assert (np.diff(list(map(len, files))) > 0).all()
    assert (np.diff([psnr(photo, decode(file)) for file in files]) > 0).all()


def test_a_quality_for_each_channel(device):
    image = picture(40, 40, 2)
    file = encode(image, Wavelet((95, 20)), device)
    assert_same(decode(file, device), decoded := reference.decode(file))
    assert psnr(image[..., 0], decoded[..., 0]) > psnr(image[..., 1], decoded[..., 1]) + 10


@pytest.mark.parametrize(
    "codec",
    [Wavelet(50), Wavelet(psnr=48), gpucodec.Lossless(), gpucodec.Jpeg(progressive=True)],
    ids=str,
)
def test_threads_change_nothing(codec, photo):
    image = np.tile(photo, (5, 2, 1))[:2309, :700]
    file = encode(image, codec, "cpu", 1)
    for threads in (2, 5):
        assert encode(image, codec, "cpu", threads) == file
        assert_same(decode(file, "cpu", threads), decode(file, "cpu", 1))
    assert encode_batch([photo, image, photo], codec, "cpu", 3)[1] == file


def test_256_channels():
    image = picture(20, 24, 256, "uint16")
    assert psnr(image, decode(encode(image))) >= 40


def test_the_searchs_own_logarithm():
    for x in np.random.default_rng(0).uniform(-60, 60, 200):
        assert core.exp2(x) == pytest.approx(2**x, rel=1e-12)
        assert core.log2(2**x) == pytest.approx(x, abs=1e-12)
