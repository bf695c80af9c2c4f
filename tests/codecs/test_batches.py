"""A batch gives what its images give alone, in stacks or not, and on any threads."""

import multiprocessing
import warnings

import numpy as np
import pytest

import gpucodec
from gpucodec import Jpeg, Lossless, Wavelet, decode, decode_batch, encode, encode_batch
from gpucodec.codecs import container
from gpucodec.entropy import band_layout
from gpucodec.fields import join_parts, varint
from gpucodec.native import core
from tests import reference
from tests.support import assert_same, picture

CODECS = [Wavelet(20), Wavelet(70), Wavelet(95), Wavelet(psnr=36), Wavelet(bpp=3), Lossless()]
SHAPES = [(32, 32, 3), (17, 17, 0), (28, 33, 1), (18, 65, 2), (96, 19, 4), (63, 96, 3)]


def tiles(photo, shape, count, seed=0):
    """Pieces of a photograph, and among them noise, a flat tile, stripes and a lone dot."""
    rng, (height, width, channels) = np.random.default_rng(seed), shape
    source = np.dstack([photo, photo[::-1, :, 0]])[..., slice(channels) if channels else 0]
    made = [
        source[y : y + height, x : x + width].copy() for y, x in rng.integers(400, size=(count, 2))
    ]
    made[1][:] = rng.integers(256, size=made[1].shape)
    made[2][:] = 128
    made[3][::2], made[3][1::2] = 255, 0
    made[4][:], made[4][5, 16] = 0, 255
    return made


def alone(images, codec):
    return [encode(image, codec, "cpu", 1) for image in images]


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("codec", CODECS, ids=repr)
def test_a_stack_gives_each_image_its_own_bytes_and_pixels(photo, shape, codec):
    images = tiles(photo, shape, 21)
    files = encode_batch(images, codec, "cpu", 1)
    assert files == alone(images, codec)
    for decoded, file in zip(decode_batch(files, "cpu", 1), files, strict=True):
        assert_same(decoded, decode(file, "cpu"))
    assert_same(decode_batch(files, "cpu")[1], reference.decode(files[1]))


@pytest.mark.parametrize("codec", [Wavelet((80, 40, 10)), Wavelet(psnr=30), Lossless()], ids=repr)
def test_the_gpu_agrees_with_a_stack(device, photo, codec):
    images = tiles(photo, (32, 32, 3), 6)
    assert encode_batch(images, codec, device) == alone(images, codec)


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("codec", [Wavelet(psnr=38), Lossless(), Jpeg()], ids=repr)
def test_a_batch_of_many_shapes_and_strides_keeps_its_order(photo, threads, codec):
    rng = np.random.default_rng(1)
    images = [photo[i : i + 20 + rng.integers(19), 2 * i : 2 * i + 24] for i in range(120)]
    images += [
        photo[::-3, ::2],
        photo[:40, :40, ::-1],
        np.asfortranarray(photo[:33, :47]),
        photo[..., 1],
    ]
    images = [images[i] for i in rng.permutation(len(images))]
    files = encode_batch(images, codec, "cpu", threads)
    assert files == alone(map(np.ascontiguousarray, images), codec)
    for decoded, file in zip(decode_batch(files, "cpu", threads), files, strict=True):
        assert_same(decoded, decode(file, "cpu", 1))


def test_channels_first_in_one_array(photo):
    images = np.stack(tiles(photo, (32, 32, 3), 9))
    files = encode_batch(images.transpose(0, 3, 1, 2).copy(), Wavelet(60), "cpu", layout="CHW")
    assert files == alone(images, Wavelet(60))


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except gpucodec.CodecError as error:
        return error


@pytest.mark.parametrize("codec", [Wavelet(75), Lossless()], ids=repr)
def test_a_damaged_layer_fails_or_decodes_as_it_does_alone(photo, codec):
    rng = np.random.default_rng(2)
    files = encode_batch(tiles(photo, (32, 32, 3), 5)[:1] * 6, codec, "cpu")
    parsed, failures = container.parse(files[0]), 0
    for _ in range(300):
        payload = bytearray(parsed.payload)
        payload[int(len(payload) * rng.random() ** 4)] ^= 1 << rng.integers(8)
        files[3] = files[5] = container.pack(parsed.codec, parsed.header, [payload])
        single, batch = outcome(decode, files[3], "cpu"), outcome(decode_batch, files, "cpu", 1)
        if isinstance(single, Exception):
            failures += 1
            assert (type(batch), str(batch)) == (type(single), f"image 3: {single}")
        else:
            assert_same(batch[3], single)
            assert_same(batch[4], decode(files[4], "cpu"))
    assert 30 < failures < 300


@pytest.mark.parametrize("predictor", range(4))
@pytest.mark.parametrize("greatest", [500, 3000, 30000])
def test_values_that_no_encoder_writes_decode_alike_in_a_stack(predictor, greatest):
    rng, levels = np.random.default_rng(predictor), 0 if predictor else 5
    model = band_layout.load_model("predicted" if predictor else "reversible")
    layout = model.wavelet_layout(24, 24, 1, levels, predictor or band_layout.MEDIAN, 2, False)
    bands = core.Bands(layout)
    for index, size in enumerate(layout.sizes):
        bands.write(index, rng.choice([-greatest, 0, 3, greatest], size).astype(np.int32))
    payload = [bytes([predictor]), varint(2), *join_parts(bands.encode(1))]
    file = container.pack("lossless", container.Header((24, 24), np.dtype("u1"), {}), payload)
    assert_same(decode_batch([file] * 5, "cpu", 1)[2], decode(file, "cpu"))


def _round_trip(images):
    return decode_batch(encode_batch(images, Lossless(), "cpu", 3), "cpu", 3)


def test_a_forked_child_gets_threads_of_its_own():
    images = [picture(40, 40, seed=seed) for seed in range(12)]
    _round_trip(images)
    with (
        warnings.catch_warnings(action="ignore"),
        multiprocessing.get_context("fork").Pool(1) as pool,
    ):
        assert_same(np.stack(pool.apply_async(_round_trip, [images]).get(60)), np.stack(images))
