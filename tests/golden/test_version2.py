"""Files and data sets of version 2 open, and are still written so."""

import json
import shutil

import pytest
import rasterio
from PIL import Image

import gpucodec
from gpucodec.codecs import container
from gpucodec.codecs.container import Chunk
from tests import reference
from tests.golden import version2
from tests.golden.version2 import FOLDER, SOURCES
from tests.support import assert_same, tree

FILES = version2.files()
HASHES = json.loads((FOLDER / "hashes.json").read_text())


@pytest.mark.parametrize("name", HASHES)
def test_pixels(name):
    data = FILES[name]
    assert version2.pixel_digest(data) == HASHES[name]
    if gpucodec.info(data).codec != "stored":
        assert reference.decode(data).tobytes() == gpucodec.decode(data).tobytes()
    if gpucodec.info(data).codec == "spliced":
        assert reference.unsplice(data) == gpucodec.unpack(data) == SOURCES[name[:-4]]


@pytest.mark.parametrize("name", version2.arrays())
def test_bytes(name, device):
    assert gpucodec.encode(*version2.arrays()[name], device) == FILES[f"{name}.gpc"]


def test_every_new_codec_and_chunk_is_there():
    files = [file for file in map(container.parse, FILES.values()) if file.version == 2]
    assert {file.codec for file in files} >= {"composite", "spliced", "stored", "wavelet"}
    assert {tag for file in files for tag in file.header.chunks} >= set(list(Chunk)[7:])


@pytest.mark.parametrize("layout", version2.LAYOUTS)
def test_data_sets(layout, tmp_path):
    stored = shutil.copytree(FOLDER / layout, tmp_path / "stored")
    assert not gpucodec.verify(stored, FOLDER / "sources").failures
    dataset = gpucodec.Dataset(stored)
    assert [version2.pixel_digest(dataset.read_bytes(i)) for i in range(len(dataset))] == [
        HASHES[f"{name}.gpc"] for name in dataset.names
    ]
    back = tmp_path / "back"
    assert not gpucodec.decompress(stored, back, keep_names=True).failures
    assert tree(back).keys() == SOURCES.keys()
    assert Image.open(back / "turned.jpg").getexif()[274] == 6
    assert Image.open(back / "text.png").text["prompt"] == "a red door"
    with rasterio.open(back / "map.tif") as a, rasterio.open(FOLDER / "sources" / "map.tif") as b:
        assert (a.crs, a.transform, a.overviews(1)) == (b.crs, b.transform, [2])
        assert_same(a.read_masks(), b.read_masks())
    options = version2.LAYOUTS[layout]
    again = gpucodec.compress(FOLDER / "sources", stored, gpucodec.Wavelet(psnr=40), **options)
    assert (again.skipped, again.failures) == (len(SOURCES), {})


def test_a_data_set_from_opened_archives():
    assert not gpucodec.verify(FOLDER / "opened").failures
    dataset = gpucodec.Dataset(FOLDER / "opened")
    assert (dataset.classes, dataset.labels.tolist()) == (["cat", "dog", "é"], [1, 0])
    assert version2.pixel_digest(dataset.read_bytes(1)) == HASHES["text.png.gpc"]
