"""DICOM, HEIC, JPEG XL, TGA and PFM."""

import io
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pydicom
import pytest
from PIL import Image
from pydicom import uid

import gpucodec
from gpucodec import Jpeg, Wavelet
from gpucodec.errors import TooLargeError
from tests.dataset.round_trip import scene, through
from tests.support import assert_same, saved


def dicom(pixels=None, kind="MONOCHROME2", syntax=uid.ExplicitVRLittleEndian, planar=False):
    file = pydicom.Dataset()
    file.SOPClassUID, file.SOPInstanceUID, file.PatientID = uid.CTImageStorage, "1.2.3", "phantom"
    file.RescaleIntercept, file.file_meta = -1024, pydicom.dataset.FileMetaDataset()
    if pixels is not None:
        file.set_pixel_data(pixels, kind, 8 * pixels.itemsize, generate_instance_uid=False)
    if planar:
        file.PlanarConfiguration, file.PixelData = 1, np.moveaxis(pixels, -1, -3).tobytes()
    if syntax == uid.ExplicitVRBigEndian:
        file.PixelData = pixels.byteswap().tobytes()
    if syntax == uid.RLELossless:
        file.compress(syntax)
    file.file_meta.TransferSyntaxUID, file.DataSetTrailingPadding = syntax, b"after the pixels"
    pydicom.dcmwrite(buffer := io.BytesIO(), file, enforce_file_format=True)
    return buffer.getvalue()


SLICE = scene(channels=0, dtype="int16") - 1000
SCANS = {
    "signed": lambda: dicom(SLICE),
    "implicit": lambda: dicom(SLICE, syntax=uid.ImplicitVRLittleEndian),
    "big-endian": lambda: dicom(SLICE, syntax=uid.ExplicitVRBigEndian),
    "frames": lambda: dicom(np.stack([0 * SLICE, SLICE, SLICE, 0 * SLICE])),
    "odd size": lambda: dicom(scene(95, 95, 0), "MONOCHROME1"),
    "colour": lambda: dicom(scene(), "RGB"),
    "planes": lambda: dicom(np.stack([scene(), scene(seed=1)]), "RGB", planar=True),
    "compressed": lambda: dicom(SLICE, syntax=uid.RLELossless),
}


@pytest.mark.parametrize("codec", [None, Wavelet(psnr=30), Jpeg()])
@pytest.mark.parametrize("kind", SCANS)
def test_dicom_comes_back_byte_for_byte(kind, codec, tmp_path, monkeypatch):
    trip = through(tmp_path, "IM0001", data := SCANS[kind](), codec)
    assert (trip.is_same, trip.restored.name) == (True, "IM0001")
    expected = pydicom.dcmread(trip.source).pixel_array
    if kind != "compressed":
        assert trip.record["bytes"] < 0.75 * len(data)
        monkeypatch.setitem(sys.modules, "pydicom", None)
    assert_same(trip.pixels(), expected.astype(expected.dtype.newbyteorder("=")))
    assert gpucodec.unpack(trip.stored.read_bytes()) == data


def heic():
    pillow_heif.from_pillow(Image.fromarray(scene())).save(buffer := io.BytesIO(), quality=90)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "make", "module"),
    [("a.dcm", SCANS["signed"], "pydicom"), ("a.heic", heic, "pillow_heif")],
)
def test_without_its_extra_a_file_is_copied(name, make, module, tmp_path, monkeypatch):
    data = make()
    monkeypatch.setitem(sys.modules, module, None)
    trip = through(tmp_path, name, data)
    assert (trip.is_same, trip.record["kept"]) == (True, "copied")
    assert "pip install" in trip.warnings[0]


@pytest.mark.parametrize(
    ("name", "data"),
    [("report.dcm", dicom()), ("a.dcm", b"no preamble"), ("a.tga", saved(scene(), "TGA")[:900])],
    ids=["no pixels", "no mark", "cut"],
)
def test_what_is_not_read_is_copied_with_a_warning(name, data, tmp_path):
    trip = through(tmp_path, name, data)
    assert (trip.is_same, trip.record["kept"]) == (True, "copied")
    assert name in trip.warnings[0]


def test_heic(tmp_path):
    trip = through(tmp_path, "a.heic", heic())
    assert trip.is_same
    assert_same(trip.pixels(), np.asarray(pillow_heif.read_heif(trip.source)))


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize(
    "image", [scene(64, 64), scene(600, 33, 0), scene(30, 40, 4, "uint16")], ids=np.shape
)
def test_jpeg_xl(image, boxed, tmp_path):
    data = imagecodecs.jpegxl_encode(image, lossless=True, effort=1, usecontainer=boxed)
    trip = through(tmp_path, "a.jxl", bytes(data))
    assert trip.is_same
    assert_same(trip.pixels(), image)
    count = image.shape[0] * image.shape[1]
    assert_same(gpucodec.imread(trip.source, max_pixels=count), image)
    with pytest.raises(TooLargeError):
        gpucodec.imread(trip.source, max_pixels=count - 1)


@pytest.mark.parametrize("options", [{}, {"rle": True}, {"orientation": 1}, {"id_section": b"x"}])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_tga(mode, options, tmp_path):
    image = Image.fromarray(scene()).convert(mode)
    trip = through(tmp_path, "a.tga", saved(image, "TGA", **options), gpucodec.Lossless())
    assert_same(trip.pixels(mode=None if mode != "P" else "P"), np.asarray(image))
    assert_same(np.asarray(Image.open(trip.restored)), np.asarray(image))
    assert trip.restored.name == "a.tga"
    assert trip.record["why"].startswith("kept whole") == ("id_section" in options)


def test_a_file_that_only_starts_like_a_tga(tmp_path):
    trip = through(tmp_path, "labels.bin", saved(scene(), "TGA"))
    assert (trip.record["kept"], trip.warnings) == ("copied", [])


@pytest.mark.parametrize("channels", [0, 3])
@pytest.mark.parametrize("scale", [-1.0, 1.0, -0.25])
def test_pfm(channels, scale, tmp_path):
    image = scene(channels=channels, dtype="float32")
    image[3, 4] = np.inf
    header = f"P{'F' if channels else 'f'}\n112 96\n{scale}\n".encode()
    trip = through(tmp_path, "a.pfm", header + image[::-1].astype("<>"[scale > 0] + "f4").tobytes())
    assert_same(trip.pixels(), image)
    assert_same(gpucodec.imread(trip.restored), image)
    assert (trip.restored.name, trip.is_same) == ("a.pfm", scale < 0)
    if not channels:
        assert_same(np.asarray(Image.open(trip.restored)), image)
