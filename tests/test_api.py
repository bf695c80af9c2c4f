import pickle
import sys
import types
import warnings

import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import CodecError, Jpeg, Lossless, Svd, Wavelet, decode, encode
from gpucodec.codecs import container
from tests import reference
from tests.support import ROOT, assert_same, on, picture

CODECS = [Wavelet(), Lossless(), Svd(4), gpucodec.method("dct-quant")]


class Tensor:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("codec", CODECS[:2], ids=str)
def test_any_strides_order_or_library(device, codec):
    image = picture(21, 34, 3, "uint16")
    image.flags.writeable = False
    unaligned = np.frombuffer(b"x" + image.tobytes(), np.uint16, offset=1).reshape(image.shape)
    strided = on(device, image.repeat(2, 1)[::-1].copy())[::-1, ::2]
    forms = [
        np.asfortranarray(image),
        image.astype(">u2"),
        unaligned,
        Tensor(image.copy()),
        strided,
    ]
    assert set(gpucodec.encode_batch(forms, codec, device)) == {encode(image, codec)}
    assert_same(strided, image)


def test_pillow_images():
    image = Image.fromarray(picture(9, 12))
    for mode, read_as in (("RGB", "RGB"), ("L", "L"), ("P", "RGB"), ("1", "L"), ("RGBA", "RGBA")):
        assert_same(
            decode(encode(image.convert(mode), Lossless())),
            np.asarray(image.convert(mode).convert(read_as)),
        )


def test_batches(device):
    stack = np.stack([picture(12, 14, seed=i) for i in range(3)])
    assert gpucodec.encode_batch(on(device, stack), Wavelet(), device) == [
        encode(image) for image in stack
    ]
    assert (
        gpucodec.encode_batch(iter([]), Wavelet(), device)
        == gpucodec.decode_batch([], device)
        == []
    )
    files = [
        encode(picture(10 + i, 30), codec)
        for i, codec in enumerate([*CODECS[:2], Jpeg(), Wavelet(99)])
    ]
    for file, decoded in zip(
        files,
        gpucodec.decode_batch(
            [
                bytearray(files[0]),
                memoryview(files[1]),
                np.frombuffer(files[2], np.uint8),
                files[3],
            ],
            device,
        ),
        strict=True,
    ):
        assert_same(decoded, decode(file))
        assert isinstance(decoded, np.ndarray) == (device == "cpu")
    with pytest.raises(gpucodec.TruncatedError, match="image 1: "):
        gpucodec.decode_batch([files[0], files[1][:-1]], device)


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.zeros((0, 4), "u1"), "empty"),
        (np.zeros(4, "u1"), "shape"),
        (np.zeros((2, 2, 2, 2), "u1"), "shape"),
        (np.zeros((2, 2), "i8"), "int64"),
        (np.zeros((2, 2), bool), "bool"),
        ("a.png", "sample type"),
        ([[1], [1, 2]], "not an array"),
    ],
)
def test_bad_images(image, cause):
    with pytest.raises(CodecError, match=cause):
        encode(image)


@pytest.mark.parametrize("codec", CODECS, ids=lambda codec: type(codec).__name__)
@pytest.mark.parametrize(
    ("value", "cause"),
    [(np.nan, "NaN"), (-np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")],
)
def test_samples_that_are_not_finite_come_back(device, codec, value, cause):
    image = picture(9, 9, 3, "float32")
    image[4, 5, 1] = value
    restored = decode(encode(image, codec, device))
    assert restored[4, 5, 1].tobytes() == image[4, 5, 1].tobytes()
    assert np.isfinite(restored).sum() == image.size - 1
    if isinstance(codec, Svd):
        with pytest.raises(CodecError, match=cause):
            gpucodec.reconstruct([image], codec, device)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Wavelet(quality=50, psnr=40), "not quality and psnr"),
        (lambda: Wavelet(0), "quality"),
        (lambda: Wavelet(psnr=np.nan), "psnr"),
        (lambda: Wavelet(bpp=-1), "bpp"),
        (lambda: Wavelet(quality=[]), "empty"),
        (lambda: Jpeg(90.5), "whole number"),
        (lambda: Jpeg(subsampling="420"), "subsampling"),
        (lambda: Jpeg(tables=[0] * 64), "tables"),
        (lambda: Svd(rank=3, psnr=30), "not rank and psnr"),
        (lambda: gpucodec.LosslessJpeg(8), "predictor"),
        (lambda: encode(picture(4, 4), Wavelet((1, 2))), "2 values"),
        (lambda: encode(picture(4, 4), "wavelet"), "codec object"),
        (lambda: encode(picture(4, 4), device="gpu"), "device"),
        (lambda: encode(picture(4, 4), threads=0), "threads"),
        (lambda: decode(encode(picture(4, 4)), reduce=-1), "reduce"),
        (lambda: decode(encode(picture(4, 4)), max_pixels="9"), "max_pixels"),
        (lambda: decode("a.gpc"), "must be bytes"),
        (lambda: decode(b"\x89PNG1234"), "neither"),
        (lambda: encode(picture(4, 4, 4), Jpeg()), "alpha"),
        (lambda: encode(picture(4, 4, 3, "uint16"), Jpeg()), "depth"),
    ],
)
def test_bad_options(call, cause):
    with pytest.raises(CodecError, match=cause):
        call()


@pytest.mark.parametrize("codec", CODECS, ids=lambda codec: type(codec).__name__)
def test_any_cut_or_changed_bit_is_refused(codec):
    file = encode(picture(9, 10), codec)
    for end in range(len(file)):
        with pytest.raises(gpucodec.TruncatedError):
            decode(file[:end])
    for bit in range(8 * len(file)):
        with pytest.raises(CodecError):
            decode((int.from_bytes(file, "little") ^ 1 << bit).to_bytes(len(file), "little"))
    with pytest.raises(gpucodec.CorruptError, match="follow the end"):
        decode(file + b"\0")


@pytest.mark.parametrize(
    ("position", "value", "cause"),
    [(4, 3, "version 3"), (5, 9, "codec number 9"), (6, 0x40, "flags 0x40"), (6, 4, "sample type")],
)
def test_what_is_unknown_is_named(position, value, cause):
    file = bytearray(encode(picture(4, 4)))
    file[position] = value
    with pytest.raises(gpucodec.UnsupportedError, match=cause):
        decode(file)


def test_size_is_refused_from_the_header():
    for shape in ((1 << 24, 1 << 24, 3), (30000, 30000, 256)):
        huge = container.pack("wavelet", container.Header(shape, np.dtype("u1"), {}), [b""])
        assert gpucodec.info(huge).shape == shape
        with pytest.raises(CodecError, match="over max_pixels"):
            decode(huge)
    for codec in (Wavelet(), Jpeg()):
        file = encode(picture(10, 10), codec)
        assert decode(file, max_pixels=100).shape == (10, 10, 3)
        with pytest.raises(CodecError, match="over max_pixels"):
            decode(file, max_pixels=99)


def test_info_reads_the_header_only():
    assert gpucodec.info(encode(picture(300, 5, 0, "int16"))[:12]) == gpucodec.Info(
        (300, 5), np.dtype("i2"), "wavelet"
    )
    assert gpucodec.info(encode(picture(90, 80), Jpeg())[:640]).shape == (90, 80, 3)


def test_cupy_half_imported_by_another_thread(monkeypatch):
    expected = encode(picture(4, 4))
    monkeypatch.setitem(sys.modules, "cupy", types.ModuleType("cupy"))
    assert encode(picture(4, 4)) == expected


def test_a_view_keeps_a_results_memory_from_being_used_again():
    images = [picture(200, 200, seed=i) for i in range(2)]
    files = gpucodec.encode_batch(images, Lossless())
    view = decode(files[0])[::2]
    decode(files[1])[:] = 0
    assert_same(view, images[0][::2])


def test_codecs_are_values():
    assert Wavelet() == Wavelet(psnr=40)
    for codec in [*CODECS, Jpeg(tables=np.ones((8, 8)))]:
        assert {pickle.loads(pickle.dumps(codec))} == {codec}


def test_the_worked_file_in_the_docs():
    table = (ROOT / "docs" / "format.md").read_text().partition("## One small file")[2]
    file = bytes.fromhex(
        "".join(line.split("`")[1] for line in table.splitlines() if line.startswith("| `"))
    )
    assert_same(reference.decode(file), np.array([[130, 127]], np.uint8))
    assert file == encode(np.array([[130, 127]], np.uint8), Wavelet(quality=100))


@pytest.mark.parametrize("shape", [(3, 40, 56), (1, 8, 8), (13, 64, 64)])
def test_channel_first_input_is_warned_of(shape):
    image, codec = (
        picture(*shape[1:], shape[0]).transpose(2, 0, 1),
        gpucodec.method("dct-threshold"),
    )
    for call in (
        lambda **layout: gpucodec.encode(image, **layout),
        lambda **layout: gpucodec.encode_batch(image[None], **layout),
        lambda **layout: gpucodec.sparsify([image], gpucodec.method("delta"), **layout),
        lambda **layout: gpucodec.reconstruct([image], gpucodec.Svd(1), **layout),
    ):
        with pytest.warns(UserWarning, match='layout="CHW"') as caught:
            call()
        assert caught[0].filename == __file__
        with warnings.catch_warnings(action="error"):
            call(layout="CHW")
            call(layout="HWC")
    with warnings.catch_warnings(action="error"):
        (expected,) = gpucodec.reconstruct([image.transpose(1, 2, 0)], codec)
    assert_same(gpucodec.reconstruct([image], codec, layout="CHW")[0], expected.transpose(2, 0, 1))
