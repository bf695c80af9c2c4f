"""The visual tuning: its format, its guarantees, and that it does what it is for."""

import pickle

import numpy as np
import pytest
import skimage.data
from PIL import Image

import gpucodec
from gpucodec import OptionError, Wavelet, decode, decode_batch, encode, encode_batch, metrics
from gpucodec.codecs import container
from gpucodec.study.scores import ssimulacra2
from tests import reference
from tests.codecs.test_wavelet import SHAPES
from tests.support import DTYPES, assert_same, picture, saved, tree


def visual(*quality, **target):
    return Wavelet(*quality, **target, tune="visual")


def varied(height, width, channels=3, dtype="uint8", seed=0):
    """Flat at the top left, and noisy towards the bottom right."""
    image = picture(height, width, channels, dtype, seed)
    y, x = np.indices((height, width)).reshape(2, height, width, *[1] * (channels > 0))
    noise = np.random.default_rng(seed).uniform(image.min(), image.max(), image.shape)
    share = (y * x / (height * width)) ** 2
    return np.where(3 * x < width, image.min(), image * (1 - share) + noise * share).astype(dtype)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("codec", [visual(40), visual(100), visual(psnr=45)], ids=str)
def test_the_reference_decoder_agrees(device, dtype, codec):
    images = [varied(*shape, dtype) for shape in SHAPES]
    files = encode_batch(images, codec, device)
    assert files == [encode(image, codec, "cpu") for image in images]
    for reduce in (0, 2):
        for file, decoded in zip(files, decode_batch(files, device, reduce=reduce), strict=True):
            if gpucodec.info(file).codec == "wavelet":
                assert_same(decoded, reference.decode(file, reduce))


def test_many_grades_and_several_tiles(device):
    amplitude = np.geomspace(0.2, 255, 170)[:, None] * np.linspace(0.3, 1, 150)[:, None, None]
    image = (np.random.default_rng(0).random((150, 170, 3)) * amplitude).astype(np.uint8)
    file = encode(image, visual(35), device)
    assert file == encode(image, visual(35), "cpu")
    assert_same(decode(file, device), reference.decode(file))
    payload = reference.parse(file)[-1]
    payload.take(1 + 6 + 9)
    assert set(reference.decode_grades(payload.sized(), 150, 170).flat) >= set(range(1, 8))


@pytest.mark.parametrize("codec", [visual(20), visual(70), visual(psnr=33), visual(bpp=3)], ids=str)
@pytest.mark.parametrize("shape", [(32, 32, 3), (45, 70, 0), (17, 96, 4)], ids=str)
def test_a_stack_gives_what_its_images_do(codec, shape):
    images = [varied(*shape, seed=i)[:: i % 2 * 2 - 1] for i in range(19)]
    files = encode_batch(images, codec, "cpu", 1)
    assert files == [encode(image, codec, "cpu") for image in images]
    list(map(assert_same, decode_batch(files, "cpu", 1), map(decode, files)))


@pytest.mark.parametrize("codec", [visual(50), visual(92), visual(psnr=36)], ids=str)
def test_threads_and_crops(codec, photo):
    image, rng = np.tile(photo, (3, 2, 1))[:1400, :901], np.random.default_rng(0)
    file = encode(image, codec, "cpu", 1)
    assert file == encode(image, codec, "cpu", 3)
    assert_same(whole := decode(file, "cpu", 1), decode(file, "cpu", 3))
    for top, left, height, width in rng.integers(1, 450, (8, 4)).tolist():
        expected = Image.fromarray(whole).crop((left, top, left + width, top + height))
        found = decode(file, "cpu", crop=(top, left, height, width), size=(40, 50))
        assert_same(found, np.asarray(expected.resize((50, 40), Image.Resampling.BILINEAR)))


@pytest.mark.parametrize("target", [25, 33, 40, 48])
def test_a_psnr_is_met_closely(target, photo):
    for image in (photo, photo[..., 1], photo[:99, :120]):
        assert 0 <= metrics.psnr(image, decode(encode(image, visual(psnr=target)))) - target <= 0.3


@pytest.mark.parametrize("bpp", [0.1, 0.6, 3])
def test_a_size_is_met_closely(bpp, photo):
    assert 0.97 * bpp <= metrics.bits_per_pixel(encode(photo, visual(bpp=bpp)), photo) <= bpp


@pytest.mark.parametrize("seed", range(12))
def test_extreme_colours_and_steps(device, seed):
    """Two corners of the colour cube, in stripes or checks, are the worst case for fixed point."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((40, 48)) // rng.choice([1, 2, 4, 32])
    corner = np.array([seed % 7 + 1 >> c & 1 for c in range(3)], bool)
    image = (corner ^ ((y * (seed % 2) + x) % 2 == 0)[..., None]) * np.uint8(255)
    for quality, least in ((1, 5), (75, 22), (100, 44)):
        file = encode(image, visual(quality), device)
        assert file == encode(image, visual(quality), "cpu")
        assert metrics.psnr(image, decode(file)) > least


@pytest.mark.parametrize("name", ["astronaut", "chelsea", "coffee"])
def test_it_scores_better_at_equal_size(name):
    image = getattr(skimage.data, name)()[:288, 96:384]
    ours, plain = (decode(encode(image, own(bpp=0.8))) for own in (visual, Wavelet))
    assert ssimulacra2(image, ours) > ssimulacra2(image, plain) + 2


def test_release_1_is_told_by_the_version():
    file = container.parse(encode(picture(20, 20), visual(50)))
    assert (file.version, container.parse(encode(picture(20, 20))).version) == (2, 1)
    with pytest.raises(gpucodec.UnsupportedError, match="flags 0x10"):
        decode(container.pack("wavelet", file.header, [file.payload]))


def test_options(tmp_path):
    assert pickle.loads(pickle.dumps(visual(60))) == visual(60) != Wavelet(60)
    with pytest.raises(OptionError, match="tune"):
        Wavelet(tune="eye")
    (source := tmp_path / "a.png").write_bytes(saved(image := picture(64, 64), "PNG"))
    with pytest.raises(OptionError, match="tune"):
        gpucodec.compress(source, tmp_path / "out", gpucodec.Jpeg(), tune="visual")
    gpucodec.compress(source, tmp_path / "out", Wavelet(50), tune="visual")
    assert tree(tmp_path / "out")["a.png.gpc"] == encode(image, visual(50))
    with pytest.raises(OptionError, match="other settings"):
        gpucodec.compress(source, tmp_path / "out", Wavelet(50))
