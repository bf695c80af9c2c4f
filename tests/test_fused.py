"""Crops, sizes and flips, against Pillow's on the whole decoded picture."""

import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import Jpeg, Lossless, OptionError, Wavelet, decode, decode_batch, encode
from gpucodec.codecs import container
from gpucodec.entropy import band_layout
from gpucodec.native import core
from tests import resize_reference
from tests.support import assert_same, host, on, picture, saved, write

CODECS = [
    Wavelet(60),
    Wavelet(97),
    Lossless(),
    *(Jpeg(90, own) for own in ("4:2:0", "4:4:4", "4:2:2", "4:4:0", "4:1:1")),
    Jpeg(70, progressive=True, restart_interval=3),
    gpucodec.LosslessJpeg(),
    gpucodec.Svd(4),
    gpucodec.method("dct-quant"),
]


def by_pillow(image, crop, size, flip=False, resample=Image.BILINEAR):
    top, left, height, width = crop
    made = Image.fromarray(image).crop((left, top, left + width, top + height))
    made = np.asarray(made.resize(size[::-1], resample) if size else made)
    return made[:, ::-1] if flip else made


def random_edit(rng, shape, most=300):
    sides = [int(rng.integers(1, side + 1)) for side in shape[:2]]
    corner = [int(rng.integers(whole - own + 1)) for whole, own in zip(shape, sides, strict=False)]
    size = tuple(int(most ** rng.random() ** 0.5) for _ in range(2))
    return {
        "crop": (*corner, *sides),
        "size": size if rng.integers(5) else None,
        "flip": bool(rng.integers(2)),
    }


def check(file, rounds, seed, reduce=0, device="cpu", most=300):
    whole, rng = decode(file, "cpu", reduce=reduce), np.random.default_rng(seed)
    for _ in range(rounds):
        edit = random_edit(rng, whole.shape, most)
        np.testing.assert_array_equal(
            host(decode(file, device, reduce=reduce, **edit)),
            by_pillow(whole, **edit),
            str(edit),
            strict=True,
        )


@pytest.mark.parametrize("codec", CODECS, ids=repr)
@pytest.mark.parametrize("shape", [(301, 423, 3), (97, 50, 0), (3, 5, 3)], ids=str)
def test_every_codec_equals_pillow(photo, codec, shape):
    image = photo[: shape[0], : shape[1], slice(3) if shape[2] else 0]
    coded = encode(image, codec)
    for file in [coded, gpucodec.repack(coded)] if isinstance(codec, Jpeg) else [coded]:
        check(file, 25, 0)
        for reduce in (1, 2, 3, 6):
            check(file, 5, reduce, reduce)


@pytest.mark.parametrize("predictors", [[0], [band_layout.PLANE]])
def test_a_crop_takes_only_its_segments(photo, predictors):
    tall = np.vstack([photo[:, :90]] * 3)
    models = band_layout.built_in_models()
    for encoder in (
        core.LosslessEncoder(models, 1, predictors),
        core.WaveletEncoder(models, 1, ([80], False, None, None, None), False),
        core.WaveletEncoder(models, 1, ([80], False, None, None, None), True),
    ):
        (file,) = core.PlainImages([tall], False).encode(encoder, 1)
        check(file, 30, 1)
        check(file, 10, 2, 2)
        parsed = container.parse(file)
        cut = container.pack(parsed.codec, parsed.header, [parsed.payload[:-99]], parsed.version)
        assert_same(decode(cut, crop=(0, 0, 200, 90)), decode(file)[:200])
        with pytest.raises(gpucodec.CorruptError):
            decode(cut)


def test_a_jpeg_is_not_read_below_the_crop(photo):
    file = saved(photo, "JPEG")
    assert_same(decode(file[: len(file) // 2], crop=(5, 7, 100, 200)), decode(file)[5:105, 7:207])
    with pytest.raises(gpucodec.TruncatedError):
        decode(file[: len(file) // 2], crop=(400, 0, 100, 200))


def test_real_jpegs(data):
    checked = 0
    for number, path in enumerate(sorted((data / "jpeg").rglob("*.jpg"))):
        try:
            whole = decode(path.read_bytes())
        except gpucodec.CodecError:
            continue
        if whole.dtype == np.uint8 and whole.shape[2:] in ((), (3,)):
            check(path.read_bytes(), 4, number)
            check(gpucodec.repack(path.read_bytes()), 2, number)
            checked += 1
    assert checked


@pytest.mark.gpu
@pytest.mark.parametrize(
    "codec", [Wavelet(60), Lossless(), Jpeg(), gpucodec.LosslessJpeg()], ids=repr
)
def test_the_gpu_equals_pillow(codec):
    check(encode(picture(70, 61), codec), 5, 0, 0, "cuda", 80)
    check(encode(picture(40, 61, 0), codec), 2, 1, 1, "cuda", 80)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "float32", "float64"])
@pytest.mark.parametrize("channels", [2, 4, 7])
def test_deeper_samples_and_more_channels_take_the_same_filter(device, dtype, channels):
    image = picture(37, 45, channels, dtype.replace("64", "32")).astype(dtype)
    file, cut = encode(image, Lossless()), image[2:35, 3:43]
    wide, tall = (
        decode(file, device, crop=(2, 3, 33, 40), size=size, flip=True)
        for size in ((50, 9), (7, 41))
    )
    assert_same(wide, resize_reference.down(resize_reference.across(cut, 9), 50)[:, ::-1])
    assert_same(tall, resize_reference.across(resize_reference.down(cut, 7), 41)[:, ::-1])


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_deep_grey_equals_pillow(dtype):
    check(encode(picture(80, 90, 0, dtype), Lossless()), 15, 0)


def test_wide_integers_are_cropped_exactly_and_resized_closely(device):
    image = picture(20, 30, 0, "uint16").astype(np.int32) * 30011
    file = encode(image, Lossless())
    assert_same(decode(file, device, crop=(1, 2, 9, 8), flip=True), image[1:10, 9:1:-1])
    expected = by_pillow(image, (0, 0, 20, 30), (11, 13))
    assert gpucodec.metrics.max_error(host(decode(file, device, size=(11, 13))), expected) <= 1
    assert_same(
        decode(file, device, size=(11, 13), mode="P"),
        by_pillow(image, (0, 0, 20, 30), (11, 13), resample=0),
    )


@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("layout", ["HWC", "CHW"])
def test_a_batch_of_any_channels_becomes_one_array(device, mode, layout):
    files = [encode(picture(40, 50 + c, c), Lossless()) for c in range(5)] + [
        saved(picture(44, 44), "JPEG")
    ]
    crops, flips = [(i, 2 * i, 30, 25 + i) for i in range(6)], [0, 1, 1, 0, 1, 0]
    batch = decode_batch(
        files, device, crop=crops, size=(21, 40), flip=flips, mode=mode, layout=layout
    )
    expected = np.stack(
        [
            by_pillow(decode(f, mode=mode), c, (21, 40), own)
            for f, c, own in zip(files, crops, flips, strict=True)
        ]
    )
    assert_same(
        batch, expected.transpose(0, 3, 1, 2) if (mode, layout) == ("RGB", "CHW") else expected
    )


def test_thumbnails_in_stacks(photo):
    files = gpucodec.encode_batch([photo[i : i + 32, :32] for i in range(0, 400, 20)], Wavelet(70))
    expected = [by_pillow(decode(file), (3, 1, 28, 28), (32, 32), True) for file in files]
    assert_same(decode_batch(files, crop=(3, 1, 28, 28), size=32, flip=True), np.stack(expected))


def test_opacity_palettes_and_frames(device, tmp_path):
    clear = picture(30, 40, 4)
    clear[:9, :, 3], clear[9:15, :, 3] = 0, 255
    indexed = Image.fromarray(picture(30, 40)).quantize(9)
    frames = [Image.fromarray(picture(30, 40, 0, seed=seed)) for seed in range(3)]
    sources = {
        "clear.png": saved(clear, "PNG", compress_level=0),
        "indexed.png": saved(indexed, "PNG", compress_level=0),
        "frames.tif": saved(frames[0], "TIFF", save_all=True, append_images=frames[1:]),
    }
    edit = {"crop": (1, 2, 25, 33), "size": (17, 50), "flip": True}
    for number, codec in enumerate((Lossless(), Wavelet(80))):
        gpucodec.compress(write(tmp_path / "in", sources), out := tmp_path / str(number), codec)
        a, b, c = ((out / f"{name}.gpc").read_bytes() for name in sources)
        assert_same(decode(a, device, **edit), by_pillow(decode(a), **edit))
        assert_same(decode(b, device, **edit), by_pillow(decode(b), **edit))
        assert_same(
            decode(b, device, mode="P", **edit), by_pillow(np.asarray(indexed), resample=0, **edit)
        )
        assert_same(
            decode(c, device, **edit), np.stack([by_pillow(own, **edit) for own in decode(c)])
        )


def test_auto_takes_the_largest_reduction_that_leaves_the_size(device, photo):
    for file in (encode(photo[:130, :200], Wavelet(70)), saved(photo[:130, :200], "JPEG")):
        for crop, reduce, reduced in (
            ((0, 0, 130, 200), 2, (0, 0, 33, 50)),
            ((3, 9, 127, 150), 1, (1, 4, 64, 76)),
            ((3, 9, 63, 150), 0, (3, 9, 63, 150)),
        ):
            expected = by_pillow(decode(file, reduce=reduce), reduced, (32, 32))
            assert_same(decode(file, device, reduce="auto", crop=crop, size=32), expected)
        assert_same(decode(file, reduce="auto"), decode(file))


class Tensor:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("place", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def test_out_is_filled_wherever_it_is_and_nothing_around_it(device, place):
    files = [
        encode(picture(30, 30, seed=seed), codec)
        for seed, codec in enumerate((Lossless(), gpucodec.Svd(2)))
    ]
    expected = np.full((2, 24, 40, 4), 7, np.uint8)
    whole = on(place, expected.copy())
    out = whole[:, 2:22, ::-2, 1:]
    assert decode_batch(files, device, size=20, out=out) is out
    expected[:, 2:22, ::-2, 1:] = decode_batch(files, "cpu", size=20)
    assert_same(whole, expected)


def test_out_through_dlpack_and_without_a_size():
    file, array = encode(picture(9, 8, 0), Lossless()), np.zeros((2, 1, 9, 8), np.uint8)
    assert decode_batch([file] * 2, layout="CHW", out=(tensor := Tensor(array))) is tensor
    assert_same(array[1, 0], picture(9, 8, 0))
    assert_same(
        decode(file, crop=(1, 1, 2, 3), out=np.zeros((2, 3), np.uint8)), array[0, 0, 1:3, 1:4]
    )
    assert [own.shape for own in decode_batch([file] * 2, crop=[(0, 0, 1, 2), (0, 0, 3, 4)])] == [
        (1, 2),
        (3, 4),
    ]
    assert decode_batch([], size=5, crop=[], flip=[]).shape == (0, 5, 5, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crop": (0, 0, 10, 31)}, r"image 1: the crop \(0, 0, 10, 31\) does not fit in 20 x 30"),
        ({"crop": (-1, 0, 5, 5)}, "outside"),
        ({"crop": (0, 0, 0, 5)}, "empty"),
        ({"crop": (0, 0, 2**63, 5)}, "crop"),
        ({"crop": (0.5, 0, 5, 5)}, "whole numbers"),
        ({"crop": [(0, 0, 5, 5)] * 3}, "one such for each"),
        ({"crop": [(0, 0, 5, 5), (0, 0)]}, "one such for each"),
        ({"size": 0}, "size"),
        ({"size": (1, 2, 3)}, "size"),
        ({"flip": "yes"}, "flip"),
        ({"reduce": "most"}, "reduce"),
        ({"size": 4, "out": np.zeros((2, 4, 4, 3), np.float32)}, "float32 of shape"),
        ({"size": 4, "out": np.zeros((1, 4, 4, 3), np.uint8)}, r"shape \(2, 4, 4, 3\)"),
        ({"size": 4, "out": np.broadcast_to(np.uint8(0), (2, 4, 4, 3))}, "writable"),
        ({"size": 4, "out": []}, "not list"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        decode_batch([encode(picture(20, 40)), encode(picture(20, 30))], **options)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (picture(8, 8, 0), 'channels are 1 and 3; give mode="RGB"'),
        (picture(8, 8, 3, "uint16"), "types are uint16 and uint8"),
    ],
)
def test_what_cannot_share_an_array_is_named(other, message):
    with pytest.raises(gpucodec.UnsupportedError, match=f"image 1: .* {message}"):
        decode_batch([encode(picture(8, 8)), encode(other)], size=4)
    with pytest.raises(gpucodec.CodecError, match="max_pixels"):
        decode(encode(other), size=100_000)
