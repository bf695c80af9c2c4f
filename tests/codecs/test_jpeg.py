import io

import imagecodecs
import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import (
    CodecError,
    CorruptError,
    Jpeg,
    TruncatedError,
    decode,
    decode_batch,
    encode,
    encode_batch,
    repack,
    unpack,
)
from gpucodec.backends.protocol import YCBCR, YCCK, Blocks, Frame
from gpucodec.codecs.jpeg import encoder, markers
from tests.support import DATA, assert_same, host, picture, pillow_pixels, saved

SIZES = [(1, 1), (2, 3), (5, 4), (8, 8), (9, 17), (16, 15), (18, 33), (31, 66), (47, 130)]


@pytest.mark.parametrize("subsampling", ["4:4:4", "4:2:2", "4:2:0"])
def test_our_files_are_pillows_byte_for_byte(device, subsampling):
    images = [picture(*size) for size in SIZES] + [
        np.random.default_rng(0).integers(0, 2, (24, 41, 3), np.uint8) * 255
    ]
    for quality in range(1, 101) if device == "cpu" else (3, 75, 100):
        theirs = [
            saved(image, "JPEG", quality=quality, subsampling=subsampling) for image in images
        ]
        assert encode_batch(images, Jpeg(quality, subsampling), device) == theirs
        for file, decoded in zip(theirs, decode_batch(theirs, device), strict=True):
            assert_same(decoded, pillow_pixels(file))


def test_grey(device):
    images = [picture(*size, 0) for size in SIZES]
    assert encode_batch(images, Jpeg(80), device) == [
        saved(image, "JPEG", quality=80) for image in images
    ]
    assert decode(encode(picture(9, 9, 1), Jpeg(), device), device).shape == (9, 9, 1)


@pytest.mark.parametrize("subsampling", ["4:1:1", "4:4:0"])
def test_layouts_that_pillow_cannot_write(device, subsampling):
    images = [picture(*size) for size in SIZES]
    for image, file in zip(
        images, encode_batch(images, Jpeg(85, subsampling), device), strict=True
    ):
        assert_same(
            decode(file, device),
            pillow_pixels(
                imagecodecs.jpeg8_encode(image, 85, subsampling=subsampling.replace(":", ""))
            ),
        )


@pytest.mark.parametrize("restart_interval", [0, 1, 7])
@pytest.mark.parametrize("style", [{}, {"optimize": True}, {"progressive": True}], ids=str)
def test_every_style_holds_the_same_picture(style, restart_interval, photo):
    for image in (photo[:201, :155], photo[:99, :99, 0], np.zeros((40, 40, 3), np.uint8)):
        plain, file = (
            encode(image, Jpeg(93)),
            encode(image, Jpeg(93, restart_interval=restart_interval, **style)),
        )
        assert_same(pillow_pixels(file), pillow_pixels(plain))
        assert_same(decode(file), pillow_pixels(plain))
        assert restart_interval or not style or len(file) < len(plain)


def test_tables_and_a_quality_for_each_channel():
    image, tables = picture(30, 30), [list(range(1, 65)), [20] * 64]
    assert encode(image, Jpeg(tables=tables)) == saved(image, "JPEG", qtables=tables)
    found = Image.open(io.BytesIO(encode(image, Jpeg((90, 50, 20))))).quantization
    assert [found[c][0] for c in range(3)] == [3, 17, 43]


def test_psnr_takes_the_least_quality_that_meets_it(device, photo):
    image = photo[:96, 150:278]
    file = encode(image, Jpeg(psnr=35), device)
    assert 35 <= gpucodec.metrics.psnr(image, decode(file)) < 35.5
    assert gpucodec.metrics.psnr(image, decode(encode(image, Jpeg(psnr=48), device))) >= 48
    with pytest.raises(CodecError, match="cannot be met"):
        encode(image, Jpeg(psnr=48, subsampling="4:2:0"), device)


def test_any_sampling_factors(device):
    rng, files = np.random.default_rng(0), []
    for _ in range(40):
        count = rng.choice([3, 4])
        frame = Frame(
            *rng.integers(1, 100, 2).tolist(),
            tuple(map(tuple, rng.choice([1, 1, 2, 2, 3, 4], (count, 2)).tolist())),
        )
        values = (
            rng.integers(-9, 10, frame.coefficient_count)
            * (rng.random(frame.coefficient_count) < 0.3)
        ).astype(np.int16)
        files.append(
            encoder.write(
                Blocks(
                    frame, np.full((count, 64), 7, np.uint16), YCBCR if count == 3 else YCCK, values
                ),
                encoder.Style(),
            )
        )
    whole = 0
    for file, decoded in zip(files, decode_batch(files, device), strict=True):
        frame = markers.JpegFile(file).frame
        fractional = any(
            most % own
            for factors in frame.sampling
            for most, own in zip(frame.most, factors, strict=True)
        )
        assert_same(
            decoded, decode(file, "cpu") if fractional else pillow_pixels(file)
        )  # Pillow refuses those.
        whole += not fractional
    assert 10 < whole < 40


def test_real_files(device, data):
    paths = [
        path
        for folder in ("jpeg", "exif")
        for path in sorted((data / folder).rglob("*.jpg"))
        if "/ls/" not in str(path)
        and "lossless" not in str(path)
        and "x12_" not in path.name.replace("12x12x8", "")
    ]
    assert len(paths) > (150 if data == DATA else 40)
    for path in paths:
        expected = path.with_name("32x32x8_grayscale.jpg") if "dnl" in path.name else path
        assert_same(decode(path.read_bytes(), device), pillow_pixels(expected.read_bytes()))


def test_rare_modes_go_to_imagecodecs(data):
    for name, reader in (
        ("extended_huffman/32x32x12_ycbcr.jpg", imagecodecs.jpeg8_decode),
        ("ls/32x32x8_oversize.jpg", imagecodecs.jpegls_decode),
    ):
        file = (data / "jpeg" / "suite" / name).read_bytes()
        assert_same(decode(file), reader(file))
        with pytest.raises(TruncatedError):
            decode(file[:-40])


def harmless_changes(file):
    start, scan = file.index(b"\xff\xc4"), file.index(b"\xff\xda")
    yield from (
        file + b"trailing\xff\xd8bytes",
        file[:-2],
        file[:scan] + b"\0\0\xff\xff" + file[scan:],
        file[:start] + file[scan:],
        file[:-2] + b"\0\0\0\xff\xff\xd9",
    )


def test_what_viewers_accept_decodes_and_repacks(photo):
    file = saved(photo[:120, :120], "JPEG")
    for changed in harmless_changes(file):
        assert_same(decode(changed), decode(file))
        assert gpucodec.info(small := repack(changed)).codec == "repack"
        assert unpack(small) == changed


@pytest.mark.parametrize(
    "codec",
    [Jpeg(), Jpeg(restart_interval=1), Jpeg(progressive=True), gpucodec.LosslessJpeg()],
    ids=str,
)
def test_every_truncation_is_refused(codec):
    file = encode(picture(17, 18), codec)
    for end in range(len(file) - 2):
        with pytest.raises(TruncatedError, match=r"truncated|empty"):
            decode(file[:end])


def test_damage_is_named():
    file = encode(picture(40, 40), Jpeg(restart_interval=2))
    tables = file.index(b"\xff\xdb")
    cases = {
        "restart markers": file.replace(b"\xff\xd1", b"\xff\xd5"),
        "too little data": file[:-200] + b"\xff\xd9",
        "quantisation table": file[:tables] + file[tables + 69 :],
    }
    for cause, damaged in cases.items():
        for function in (decode, repack):
            with pytest.raises(CorruptError, match=cause):
                function(damaged)


def test_a_progression_that_stops_early_is_smoothed_as_in_pillow(photo):
    file = saved(photo[:64, :64], "JPEG", progressive=True)
    short = file[: markers.JpegFile(file).scans[3][2]] + b"\xff\xd9"
    assert_same(decode(short), pillow_pixels(short))
    assert unpack(repack(short)) == short


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"optimize": True, "subsampling": 0},
        {"progressive": True, "quality": 98},
        {"progressive": True, "restart_marker_rows": 1},
    ],
    ids=str,
)
def test_repack(device, options, photo):
    file = saved(photo[:333, :401], "JPEG", icc_profile=b"profile" * 9, **options)
    small = repack(file)
    assert len(small) < 0.9 * len(file)
    assert unpack(small) == file
    assert_same(decode(small, device), pillow_pixels(file))
    assert_same(gpucodec.coefficients([small], device).cr[0], gpucodec.coefficients([file]).cr[0])


def test_a_jpeg_that_cannot_be_rebuilt_is_stored(photo):
    file = saved(photo[:64, :64], "JPEG", restart_marker_blocks=2).replace(
        b"\xff\xd1", b"\xff\xff\xd1"
    )
    kept = repack(file)
    assert gpucodec.info(kept).codec == "stored"
    assert len(kept) < len(file) + 64
    assert unpack(kept) == file
    assert_same(host(decode(kept)), pillow_pixels(file))
    with pytest.raises(CodecError, match="holds pixels"):
        unpack(encode(photo))
    with pytest.raises(CodecError, match="not a JPEG"):
        repack(kept)
