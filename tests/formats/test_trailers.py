"""No byte of a source is dropped in silence."""

import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

from gpucodec import CodecError, Jpeg, Lossless, Wavelet, compress, decompress, imread
from tests.support import assert_same, picture, saved, tree, write

IMAGE = picture(64, 80)
VIDEO = b"\0\0\0\x18ftypmp42" + np.random.default_rng(0).bytes(300)


def written(function, *arguments, **options):
    function(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def files():
    (exif := Image.Exif())[34665] = {36867: "2020:01:01 00:00:00"}
    return {
        **{f"a.{kind}": saved(IMAGE, kind) for kind in ("png", "bmp", "gif", "tiff", "ppm")},
        "a.jpg": saved(IMAGE, "JPEG", quality=99),
        "progressive.jpg": saved(IMAGE, "JPEG", quality=99, progressive=True),
        "a.jls": imagecodecs.jpegls_encode(IMAGE),
        "a.webp": saved(IMAGE, "WEBP", lossless=True),
        "a.avif": saved(IMAGE, "AVIF", quality=100),
        "a.jp2": saved(IMAGE, "JPEG2000"),
        "a.j2k": saved(IMAGE, "JPEG2000", no_jp2=True),
        "a.pbm": saved(IMAGE[..., 0] > 99, "PPM"),
        "text.pgm": b"P2 80 64 255 " + " ".join(map(str, IMAGE[..., 0].ravel())).encode() + b"\n",
        "exif.tif": saved(IMAGE, "TIFF", exif=exif.tobytes()),
        "tiles.tif": written(tifffile.imwrite, IMAGE, tile=(16, 16), bigtiff=True, byteorder=">"),
        "a.npy": written(np.save, IMAGE),
    }


@pytest.mark.parametrize(
    "options", [{"codec": Wavelet(psnr=25)}, {"codec": Lossless(), "strip": True}]
)
def test_what_follows_an_image_comes_back(tmp_path, options):
    sources = {name: data + VIDEO for name, data in files().items() if name != "exif.tif"}
    sources["two.npy"] = 2 * written(np.save, IMAGE)
    sources["unended.jpg"] = saved(IMAGE, "JPEG", quality=99)[:-2] + b"video"
    assert not compress(write(tmp_path / "in", sources), tmp_path / "out", **options).failures
    assert not decompress(tmp_path / "out", tmp_path / "back").failures
    assert tree(tmp_path / "back") == sources


@pytest.mark.parametrize("padding", [b"", bytes(7), b"\r\n"])
def test_padding_is_no_reason_to_keep_a_file_whole(tmp_path, padding):
    source = write(tmp_path / "in", {name: data + padding for name, data in files().items()})
    assert not compress(source, tmp_path / "out", Jpeg()).failures


def test_jpeg_refuses_to_drop_it(tmp_path):
    source = write(tmp_path / "in", {name: data + VIDEO for name, data in files().items()})
    failures = compress(source, tmp_path / "out", Jpeg()).failures
    assert [name for name in files() if "after the image" not in failures.get(name, "")] == []


@pytest.mark.parametrize(
    "options", [{"tile": (16, 16)}, {"rowsperstrip": 8}], ids=["tiles", "strips"]
)
@pytest.mark.parametrize("page", [0, 1])
def test_a_tiff_whose_table_is_cut_short(tmp_path, options, page):
    data = bytearray(
        written(tifffile.imwrite, np.stack([IMAGE] * 2), compression="zlib", **options)
    )
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        for code in (324, 325) if "tile" in options else (273, 279):
            struct.pack_into("<I", data, file.pages[page].tags[code].offset + 4, 5)
    with pytest.raises(CodecError, match="lists 5 of"):
        imread(write(tmp_path, {"a.tif": data}) / "a.tif")


def test_a_sparse_tiff_is_whole(tmp_path):
    tiles = (IMAGE[:16, :16] if n == 0 else None for n in range(4))
    tifffile.imwrite(
        tmp_path / "a.tif", tiles, shape=(32, 32, 3), dtype="u1", tile=(16, 16), compression="zlib"
    )
    assert_same(imread(tmp_path / "a.tif"), np.pad(IMAGE[:16, :16], ((0, 16), (0, 16), (0, 0))))
