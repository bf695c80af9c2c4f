import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import gpucodec
from gpucodec import CodecError, imread
from tests.support import assert_same, picture, saved

RGB, DEEP = picture(20, 24), picture(20, 24, 3, "uint16")


def tiff(array, **options):
    tifffile.imwrite(buffer := io.BytesIO(), array, **options)
    return buffer.getvalue()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def exif(orientation):
    block = Image.Exif()
    block.update({274: orientation, 271: "Maker"})
    return block.tobytes()


PALETTE = Image.fromarray(RGB).quantize(9)
RAMP = picture(20, 24, 0)
FRAMES = np.stack([RGB, RGB[::-1], 255 - RGB])
# A file, and the pixels in it.
FILES = {
    "png16": (imagecodecs.png_encode(DEEP), DEEP),
    "png-palette": (saved(PALETTE, "PNG"), np.asarray(PALETTE.convert("RGB"))),
    "png-bilevel": (saved(RGB[..., 0] > 140, "PNG"), (RGB[..., 0] > 140) * np.uint8(255)),
    "png-key": (
        saved(RGB[..., 0], "PNG", transparency=156),
        np.dstack([RGB[..., 0], (RGB[..., 0] != 156) * np.uint8(255)]),
    ),
    "apng": (
        saved(RGB, "PNG", save_all=True, append_images=list(map(Image.fromarray, FRAMES[1:]))),
        FRAMES,
    ),
    "tiff-big-endian": (tiff(DEEP, byteorder=">", compression="lzw"), DEEP),
    "tiff-signed": (tiff(picture(9, 9, 0, "int16")), picture(9, 9, 0, "int16")),
    "tiff-bands": (
        tiff(
            np.moveaxis(picture(9, 8, 7, "float32"), 2, 0),
            planarconfig="separate",
            photometric="minisblack",
        ),
        picture(9, 8, 7, "float32"),
    ),
    "tiff-pages": (tiff(FRAMES), FRAMES),
    "tiff-pillow-pages": (
        saved(RGB, "TIFF", save_all=True, append_images=list(map(Image.fromarray, FRAMES[1:]))),
        FRAMES,
    ),
    "tiff-inverted": (tiff(RGB[..., 0], photometric="miniswhite"), 255 - RGB[..., 0]),
    "tiff-bilevel": (
        saved(RGB[..., 0] > 140, "TIFF", compression="group4"),
        (RGB[..., 0] > 140) * np.uint8(255),
    ),
    "tiff-palette": (saved(PALETTE, "TIFF"), np.asarray(PALETTE.convert("RGB"))),
    "tiff-cmyk": (saved(Image.fromarray(RGB).convert("CMYK"), "TIFF"), RGB),
    "tiff-double": (tiff(RGB[..., 0] / 7), RGB[..., 0] / 7),
    "webp": (saved(RGB, "WEBP", lossless=True), RGB),
    "bmp": (saved(RGB, "BMP"), RGB),
    "gif": (saved(PALETTE, "GIF"), np.asarray(PALETTE.convert("RGB"))),
    "gif-grey": (saved(RAMP, "GIF", optimize=False), np.dstack([RAMP] * 3)),
    "tiff-deep-palette": (
        tiff(RAMP, photometric="palette", colormap=DEEP.reshape(3, -1)[:, :256]),
        DEEP.reshape(3, -1).T[RAMP],
    ),
    "ppm": (saved(RGB, "PPM"), RGB),
    "ppm16": (b"P6\n# remark\n24 20\n65535\n" + DEEP.astype(">u2").tobytes(), DEEP),
    "pgm-text": (b"P2 2 1 4095\n7 4000\n", np.array([[7, 4000]], np.uint16)),
    "avif10": (imagecodecs.avif_encode(DEEP >> 6, 100, bitspersample=10), DEEP >> 6),
    "jp2": (imagecodecs.jpeg2k_encode(DEEP, reversible=True), DEEP),
    "jpegls": (imagecodecs.jpegls_encode(DEEP), DEEP),
    "npy": (npy(np.asfortranarray(DEEP.astype(">u2"))), DEEP),
    "npy-axis": (npy(picture(40, 40, 1, "float32")), picture(40, 40, 1, "float32")),
}


@pytest.mark.parametrize("name", FILES)
def test_read_by_content_and_kept_exactly(name, tmp_path):
    data, expected = FILES[name]
    (path := tmp_path / "misnamed.jpg").write_bytes(data)
    assert_same(imread(path), expected)
    assert not gpucodec.compress(path, tmp_path / "small.gpc", gpucodec.Lossless()).failures
    assert (tmp_path / "small.gpc").stat().st_size <= len(data) + 64
    assert_same(imread(tmp_path / "small.gpc"), expected)
    assert_same(gpucodec.decode((tmp_path / "small.gpc").read_bytes()), expected)
    assert gpucodec.info((tmp_path / "small.gpc").read_bytes()).shape == expected.shape
    assert not gpucodec.decompress(tmp_path / "small.gpc", tmp_path / "back").failures
    assert_same(imread(next((tmp_path / "back").iterdir())), expected)


@pytest.mark.parametrize("name", [name for name in FILES if name != "pgm-text"])
def test_a_truncated_or_oversized_file_is_refused(name, tmp_path):
    data = FILES[name][0]
    (path := tmp_path / "cut").write_bytes(data[: len(data) * 2 // 3])
    with pytest.raises(CodecError, match="cut: "):
        imread(path)
    path.write_bytes(data)
    with pytest.raises(CodecError, match="max_pixels"):
        imread(path, max_pixels=50)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF"])
def test_orientation_is_applied_once(kind, orientation, tmp_path):
    data = saved(
        picture(40, 56),
        kind,
        exif=exif(orientation),
        **({"quality": 98} if kind not in ("TIFF", "PNG") else {}),
    )
    (path := tmp_path / "a").write_bytes(data)
    expected = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(data))))
    assert_same(imread(path), expected)
    for number, (codec, strip) in enumerate(
        (
            (gpucodec.Wavelet(psnr=32), False),
            (gpucodec.Lossless(), False),
            (gpucodec.Lossless(), True),
            (gpucodec.Jpeg(95, "4:4:4"), False),
        )
    ):
        gpucodec.compress(path, small := tmp_path / f"small{number}", codec, strip=strip)
        gpucodec.decompress(small, back := tmp_path / f"back{number}")
        restored = Image.open(next(back.iterdir()))
        assert restored.getexif().get(271) == (None if strip else "Maker")
        for found in (gpucodec.Dataset(small)[0], np.asarray(ImageOps.exif_transpose(restored))):
            assert gpucodec.metrics.psnr(expected, found) > 30


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[None]]), allow_pickle=True)
    with pytest.raises(CodecError, match="not an image"):
        imread(tmp_path / "a.npy")


def test_pngsuite_against_pillow(data):
    for path in sorted((data / "pngsuite").glob("*.png")):
        ours, image = imread(path), Image.open(path)
        if struct.unpack_from("B", path.read_bytes(), 24)[0] == 16 and image.mode != "I;16":
            ours = (ours >> 8).astype(np.uint8)  # Pillow keeps only the high byte of deep colour.
        ours = ours.reshape(*ours.shape[:2], -1)
        theirs = (
            np.asarray(image)[..., None]
            if image.mode == "I;16"
            else np.asarray(ImageOps.exif_transpose(image).convert("RGBA"))
        )
        colours = 1 if ours.shape[2] < 3 else 3
        assert_same(ours[..., :colours], theirs[..., :colours])


def test_pillow_opens_and_saves_gpc(tmp_path):
    for image in (
        Image.fromarray(RGB),
        PALETTE,
        Image.fromarray(DEEP[..., 0]),
        Image.fromarray(RGB).convert("1"),
        Image.fromarray(picture(9, 9, 4)),
    ):
        image.save(tmp_path / "a.gpc", lossless=True, icc_profile=b"profile")
        with Image.open(tmp_path / "a.gpc") as opened:
            assert (opened.format, opened.mode, opened.info["icc_profile"]) == (
                "GPC",
                image.mode,
                b"profile",
            )
            assert_same(np.asarray(opened), np.asarray(image))
            assert_same(np.asarray(opened.convert("RGB")), np.asarray(image.convert("RGB")))
    Image.fromarray(RGB).save(tmp_path / "a.gpc", psnr=30)
    assert 30 <= gpucodec.metrics.psnr(RGB, np.asarray(Image.open(tmp_path / "a.gpc"))) < 31
    with pytest.raises(OSError, match="truncated"):
        Image.open(io.BytesIO((tmp_path / "a.gpc").read_bytes()[:-3]))
