"""Wide types, many bands, missing values and robust ranges, through `encode` and `decode`."""

import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import CodecError, Jpeg, Lossless, OptionError, Svd, Wavelet, decode, encode, info
from tests import reference
from tests.support import assert_same, host, on, picture, saved

ROBUST = Wavelet(psnr=40, data_range="robust")


def field(channels=0, dtype="float32", seed=0, size=(70, 90)):
    return picture(*size, channels, "uint16", seed).astype(dtype)


def own_psnr(source, restored):
    valid = np.isfinite(source)
    low, high = np.percentile(source[valid].astype(float), (0.1, 99.9))
    error = source[valid].astype(float) - restored[valid]
    return 10 * np.log10((high - low) ** 2 / max(np.mean(error**2), 1e-300))


def wide_array(seed):
    rng = np.random.default_rng(seed)
    dtype = np.dtype(("int32", "uint32", "float64", "float32")[seed % 4])
    shape = (*rng.integers(1, 30, 2), *rng.choice([1, 3, 70, 300], rng.integers(2)))
    bits = rng.integers(0, 256, (*shape, dtype.itemsize), np.uint8)
    bits[..., rng.integers(dtype.itemsize + 1) :] = rng.integers(256)
    array = bits.view(dtype)[..., 0]
    return rng.choice(array.ravel()[:9], shape) if seed % 3 == 0 else array


@pytest.mark.parametrize("seed", range(40))
def test_any_bits_come_back(seed):
    array = wide_array(seed)
    restored = decode(encode(array, Lossless()))
    assert (restored.shape, restored.dtype) == (array.shape, array.dtype)
    assert restored.tobytes() == array.tobytes()


@pytest.mark.parametrize("seed", range(24))
def test_any_bits_survive_a_lossy_codec(seed):
    array = wide_array(seed)
    restored, finite = decode(encode(array, ROBUST)), np.isfinite(array)
    assert restored[~finite].tobytes() == array[~finite].tobytes()
    assert np.isfinite(restored[finite]).all()


@pytest.mark.parametrize("dtype", ["int32", "uint32", "float64"])
def test_a_wide_type_costs_about_what_its_values_do(dtype):
    narrow = field(dtype="uint16", size=(200, 200)) >> 4
    assert len(encode(narrow.astype(dtype), Lossless())) < 1.4 * len(encode(narrow, Lossless()))


@pytest.mark.parametrize("dtype", ["uint16", "int32", "float32", "float64"])
@pytest.mark.parametrize("channels", [1, 3, 6])
def test_each_channel_meets_the_target_in_its_own_range(dtype, channels):
    image = field(channels, "float64") / [1, 60, 7, 20, 3, 2][:channels]
    image = image.astype(dtype)
    image[5, 5] = 65535 if dtype == "uint16" else 2e9
    restored = decode(data := encode(image, ROBUST))
    for c in range(channels):
        assert 40 <= own_psnr(image[..., c], restored[..., c]) < 42
    assert len(data) < 0.8 * len(encode(image, Lossless()))


def test_one_plain_channel_needs_no_new_version():
    data = encode(image := field(dtype="uint16"), ROBUST)
    assert (data[4], info(data).codec) == (1, "wavelet")
    assert own_psnr(image, decode(data)) >= 40


@pytest.mark.parametrize("codec", [Wavelet(), ROBUST, Wavelet(70), Wavelet(bpp=3), Svd(psnr=30)])
@pytest.mark.parametrize("channels", [0, 2])
def test_missing_values_stay_where_they_were(codec, channels):
    image = field(channels)
    image[20:50, 30:], image[3, 3], image[4, 4:6] = np.nan, np.inf, -np.inf
    before, valid = image.copy(), np.isfinite(image)
    restored = decode(data := encode(image, codec))
    assert_same(image, before)
    assert_same(restored[~valid], image[~valid])
    assert gpucodec.metrics.psnr(image[valid][None], restored[valid][None]) >= (codec.psnr or 15)
    assert len(data) * 8 <= (getattr(codec, "bpp", None) or 32) * 70 * 90


def test_a_hole_costs_less_than_what_it_replaces():
    image = field(size=(200, 200))
    holed = np.where(np.hypot(*np.indices(image.shape) - 100) < 70, np.nan, image)
    assert len(encode(holed, Wavelet(60))) < 0.8 * len(encode(image, Wavelet(60)))


def test_reducing_does_not_spread_a_hole():
    image = field()
    image[::4, ::4], image[1::4] = np.inf, np.nan
    small = decode(encode(image), reduce=1)
    assert_same(np.isfinite(small), np.isfinite(image[::2, ::2]))


@pytest.mark.parametrize("value", [np.nan, 7.0])
def test_an_image_of_one_value(value):
    assert_same(decode(encode(image := np.full((9, 9, 2), value), ROBUST)), image)


def test_a_size_that_the_mask_alone_exceeds():
    image = np.where(np.random.default_rng(0).random((64, 64)) < 0.5, np.nan, field(size=(64, 64)))
    with pytest.raises(CodecError, match=r"bpp=0\.5 cannot be met"):
        encode(image, Wavelet(bpp=0.5))


def test_the_devices_agree(device):
    holed = field(3, size=(20, 24))
    holed[4:9] = np.nan
    images = [holed, field(dtype="int32", size=(20, 24)), picture(20, 24)]
    for codec in (Wavelet(), ROBUST, Lossless()):
        files = gpucodec.encode_batch([on(device, own) for own in images], codec, device)
        assert files == [encode(own, codec, "cpu") for own in images]
        for data, restored in zip(files, gpucodec.decode_batch(files, device), strict=True):
            assert_same(restored, decode(data, "cpu"))


@pytest.mark.parametrize("seed", range(8))
def test_the_reference_decoder_agrees(seed):
    array = wide_array(seed)[:6, :7]
    array = array[..., :66] if array.ndim == 3 else array
    assert reference.decode(encode(array, Lossless())).tobytes() == array.tobytes()


def test_channel_first(device):
    image = picture(20, 300)
    planes = on(device, np.ascontiguousarray(image.transpose(2, 0, 1)))
    assert encode(planes, device=device, layout="CHW") == encode(image)
    assert_same(decode(encode(image, Lossless()), device, layout="CHW"), planes)
    unsaid = encode(planes, Lossless(), device)
    assert_same(decode(unsaid), planes)
    assert len(unsaid) < len(encode(image, Lossless())) + 40
    (same,) = gpucodec.reconstruct([host(planes)], Svd(4), layout="CHW")
    assert_same(same.transpose(1, 2, 0), gpucodec.reconstruct([image], Svd(4))[0])


@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("channels", [0, 2, 3, 4])
def test_modes_are_pillows(device, mode, channels, tmp_path):
    image = picture(20, 30, channels)
    expected = np.asarray(Image.fromarray(image).convert(mode))
    assert_same(decode(encode(image, Lossless()), device, mode=mode), expected)
    (tmp_path / "a").write_bytes(saved(image, "PNG"))
    assert_same(gpucodec.imread(tmp_path / "a", mode=mode), expected)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: Wavelet(data_range="wide"), OptionError, "robust"),
        (lambda: encode(field(), layout="WHC"), OptionError, "layout"),
        (lambda: encode(field(dtype="int32"), Jpeg()), CodecError, "int32"),
        (lambda: decode(encode(picture(9, 9)), mode="P"), CodecError, "needs a palette"),
        (lambda: decode(encode(picture(9, 9, 5)), mode="RGB"), CodecError, "has 5"),
        (lambda: decode(encode(picture(9, 9)), mode="HSV"), OptionError, "mode"),
    ],
)
def test_refusals(call, error, words):
    with pytest.raises(error, match=words):
        call()
