"""PNG's chunks and XMP travel with the pixels."""

import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageOps, PngImagePlugin

import gpucodec
from gpucodec import CodecError, Jpeg, Lossless
from gpucodec.codecs import container
from gpucodec.codecs.stored import store
from tests.dataset.round_trip import scene, through
from tests.support import assert_same, saved

XMP = b'<x:xmpmeta><rdf:Description dc:title="a door" tiff:Orientation="6"/></x:xmpmeta>'


def chunk(kind, body, damage=0):
    crc = zlib.crc32(kind + body) ^ damage
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", crc)


def png_with(*chunks, place=33):
    data = saved(scene(), "PNG")
    return data[:place] + b"".join(chunks) + data[place:]


def with_xmp(kind):
    if kind == "PNG":
        (info := PngImagePlugin.PngInfo()).add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
        return saved(scene(), kind, pnginfo=info)
    if kind == "TIFF":
        return saved(scene(), kind, tiffinfo={700: XMP})
    return saved(scene(), kind, xmp=XMP, quality=100, lossless=True, subsampling=0)


CHUNKS = [
    chunk(b"gAMA", struct.pack(">I", 45455)),
    chunk(b"cICP", bytes([9, 16, 0, 1])),
    chunk(b"pHYs", struct.pack(">IIB", 3000, 3000, 1)),
    chunk(b"tEXt", b"prompt\0a red door"),
    chunk(b"tEXt", b"seed\0" + b"7"),
    chunk(b"zTXt", b"workflow\0\0" + zlib.compress(b"{}" * 99)),
    chunk(b"prVt", b"ours"),
]


def test_chunks_come_back(tmp_path):
    trip = through(tmp_path, "a.png", png_with(*CHUNKS))
    assert trip.record["psnr"] >= 40
    assert b"".join(CHUNKS) in trip.restored.read_bytes()
    assert Image.open(trip.restored).text["workflow"] == "{}" * 99


def test_stripping_drops_text_and_keeps_colour(tmp_path):
    restored = through(tmp_path, "a.png", png_with(*CHUNKS), strip=True).restored.read_bytes()
    assert [own in restored for own in CHUNKS] == [True] * 3 + [False] * 3 + [True]


def test_jpeg_says_that_it_drops_them(tmp_path):
    assert "PNG chunks" in through(tmp_path, "a.png", png_with(*CHUNKS), Jpeg()).warnings[0]


ODD = {
    "no end": png_with()[:-12],
    "half an end": png_with()[:-4],
    "a bad checksum": png_with(chunk(b"tEXt", b"a\0b", 1), place=-12),
    "a bad profile": png_with(chunk(b"iCCP", b"a\0\0nonsense")),
    "a bad intent": png_with(chunk(b"sRGB", b"\x09")),
    "an unsafe chunk": png_with(chunk(b"prVT", b"ours")),
}


@pytest.mark.parametrize("kind", ODD)
def test_what_pillow_reads(kind, tmp_path):
    trip = through(tmp_path, "a.png", ODD[kind], Lossless())
    assert_same(trip.pixels(), np.asarray(Image.open(trip.source)))


def test_a_png_cut_between_its_chunks_is_still_truncated(tmp_path):
    data = png_with()
    (size,) = struct.unpack_from(">I", data, 33)
    (tmp_path / "a.png").write_bytes(data[:33] + chunk(b"IDAT", data[41 : 41 + size - 9]))
    with pytest.raises(CodecError, match="truncated"):
        gpucodec.imread(tmp_path / "a.png")


@pytest.mark.parametrize("codec", [None, Lossless(), Jpeg(95, "4:4:4")])
@pytest.mark.parametrize("kind", ["PNG", "JPEG", "WEBP", "TIFF"])
def test_xmp_turns_a_picture_once(kind, codec, tmp_path):
    trip = through(tmp_path, f"a.{kind.lower()}", with_xmp(kind), codec)
    shown = np.rot90(scene(), -1)
    restored = Image.open(io.BytesIO(trip.restored.read_bytes()))
    assert b"a door" in restored.info["xmp"]
    for own in (trip.pixels(), gpucodec.imread(trip.source), ImageOps.exif_transpose(restored)):
        assert gpucodec.metrics.psnr(shown, np.asarray(own)) > 38


def test_a_stored_file_of_version_1_is_not_turned():
    header = container.Header(scene().shape, np.dtype("u1"), {})
    assert_same(gpucodec.decode(store(with_xmp("PNG"), header)), scene())


def test_xmp_that_is_too_long_for_a_jpeg(tmp_path):
    data = png_with(chunk(b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + b" " * 70_000))
    assert "XMP" in through(tmp_path, "a.png", data, Jpeg()).warnings[0]
