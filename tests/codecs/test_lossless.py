import imagecodecs
import numpy as np
import pytest

import gpucodec
from gpucodec import CodecError, Lossless, LosslessJpeg, decode, decode_batch, encode, encode_batch
from gpucodec.codecs import container
from tests import reference
from tests.support import DTYPES, assert_same, picture


def extremes(shape, dtype):
    limits = np.finfo(dtype) if dtype == "float32" else np.iinfo(dtype)
    return np.random.default_rng(0).choice(np.array([limits.min, limits.max, 0, 1], dtype), shape)


@pytest.mark.parametrize("dtype", DTYPES)
def test_round_trip(device, dtype):
    images = [
        picture(*shape, dtype)
        for shape in [(1, 1, 0), (1, 5, 3), (9, 1, 2), (33, 37, 3), (12, 70, 7), (130, 9, 1)]
    ]
    images += extremes((24, 30, 3), dtype), np.zeros((9, 9), dtype)
    files = encode_batch(images, Lossless(), device)
    assert files == encode_batch(images, Lossless(), "cpu")
    for image, file, decoded in zip(images, files, decode_batch(files, device), strict=True):
        assert_same(decoded, image)
        assert_same(reference.decode(file), image)


@pytest.mark.parametrize("predictor", range(4))
def test_each_method_on_full_range_noise(device, monkeypatch, predictor):
    monkeypatch.setattr("gpucodec.entropy.band_layout.SEGMENT_SAMPLES", 1000)
    monkeypatch.setattr("gpucodec.codecs.lossless.codec.PREDICTORS", (predictor,))
    for dtype in DTYPES[:3]:
        limits = np.iinfo(dtype)
        noise = np.random.default_rng(0).integers(
            limits.min, limits.max, (259, 7, 3), dtype, endpoint=True
        )
        # Grey noise needs the colour transform. The rows of other noise give that its extremes.
        grey = np.where(np.arange(259)[:, None, None] % 16, noise[..., :1], noise)
        for image in (noise, grey):
            file = encode(image, Lossless(), device)
            assert_same(decode(file, device), image)
            assert_same(reference.decode(file), image)
        assert container.parse(file).payload[0] & 7 == 4 + predictor


def test_few_values_are_ranked(device, photo):
    grey = photo[:128, :128, 1]
    plain = len(encode(grey, Lossless()))
    palette = np.random.default_rng(0).integers(0, 256, (8, 3), np.uint8)
    for image, most in (
        (grey.astype(np.uint16) * 257, 1.02 * plain),
        (grey.astype(np.int16) * 100 - 9000, 1.02 * plain),
        (palette[grey >> 5], 0.4 * plain),
    ):
        file = encode(image, Lossless(), device)
        assert len(file) < most
        assert_same(decode(file, device), image)
        assert_same(reference.decode(file), image)


def test_negative_zero_and_subnormals_keep_their_bits():
    image = np.array([[-0.0, 0.0, 1e-44, -1e-40]], np.float32)
    assert decode(encode(image, Lossless())).tobytes() == image.tobytes()


@pytest.mark.parametrize("predictor", range(1, 8))
def test_lossless_jpeg_against_imagecodecs(predictor):
    for bits in range(2, 17):
        for channels in (0, 3):
            image = (picture(19, 23, channels, "uint16") >> 16 - bits).astype(
                "u1" if bits <= 8 else "u2"
            )
            image[3:5, 3:5] = [[0, 1 << bits - 1], [(1 << bits) - 1, 0]] if not channels else 0
            file = encode(image, LosslessJpeg(predictor, bits))
            assert_same(imagecodecs.jpeg8_decode(file), image)
            assert_same(decode(file), image)
    theirs = imagecodecs.jpeg8_encode(image, lossless=True, predictor=predictor, bitspersample=16)
    assert_same(decode(theirs), image)


def test_lossless_jpeg_keeps_shape_and_type(device):
    for image in (
        picture(5, 6, 1, "int16"),
        picture(5, 6, 2),
        picture(1, 1, 4, "uint16"),
        extremes((9, 9), "int16"),
    ):
        file = encode(image, LosslessJpeg(), device)
        assert_same(decode(file, device), image)
        assert gpucodec.info(file) == gpucodec.Info(image.shape, image.dtype, "lossless-jpeg")
    with pytest.raises(CodecError, match="precision=4 does not suit"):
        encode(picture(8, 8), LosslessJpeg(precision=4))


def test_the_lossless_jpeg_suite(data):
    folder = data / "jpeg" / "suite" / "lossless_huffman"
    for path in folder.iterdir():
        # imagecodecs reads no late height, and converts no lossless colours unless told not to.
        theirs = (folder / "32x32x8_grayscale.jpg" if "dnl" in path.name else path).read_bytes()
        options = {"colorspace": "YCbCr", "outcolorspace": "YCbCr"} if "ycbcr" in path.name else {}
        assert_same(decode(path.read_bytes()), imagecodecs.jpeg8_decode(theirs, **options))
