"""What has been released must keep working.

Add to the golden files, and never change what is there.
"""

import json
import os

import pytest

import gpucodec
from gpucodec import native
from tests.golden import cases
from tests.support import assert_same, python, tree


@pytest.mark.parametrize("name", [name for name in cases.names() if "large" not in name])
def test_small_files(device, name):
    cases.check(name, device)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("name", [name for name in cases.names() if "large" in name])
def test_large_files(name, threads):
    cases.check(name, "cpu", threads)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("codec", ["wavelet", "lossless", "repack"])
def test_stored_files_of_several_segments(codec, threads):
    hashes = json.loads((cases.RELEASE_1 / "hashes.json").read_text())
    file = (cases.RELEASE_1 / f"segments-{codec}.gpc").read_bytes()
    assert cases.pixel_digest(file, "cpu", threads) == hashes[f"segments-{codec}.gpc"]
    if codec == "repack":
        assert cases.digest(gpucodec.unpack(file, threads)) == hashes["segments-repack.jpg"]


@pytest.mark.parametrize("name", cases.CLOSE)
def test_classical_methods(device, name):
    cases.check_close(name, device)


@pytest.mark.parametrize("name", native.INSTRUCTION_SETS)
def test_every_build_gives_the_same_hashes(name):
    done = python("-m", "tests.golden.cases", env=os.environ | {"GPUCODEC_SIMD": name})
    assert f"match under {name}" in done.stdout, done.stderr


@pytest.mark.parametrize("layout", ["folder", "shards"])
def test_stored_data_sets(layout, tmp_path):
    stored, sources = cases.FOLDER / layout, cases.FOLDER / "sources"
    assert not gpucodec.verify(stored, sources).failures
    assert not gpucodec.decompress(stored, tmp_path).failures
    assert tree(tmp_path)["b/label.txt"] == tree(sources)["b/label.txt"]
    dataset = gpucodec.Dataset(stored)
    assert dataset.names == [
        "a/alpha.png",
        "a/palette.png",
        "b/bilevel.png",
        "b/frames.gif",
        "b/turned.jpg",
    ]
    assert [cases.digest(image.tobytes()) for image in dataset] == (
        cases.FOLDER / "data-set.txt"
    ).read_text().split()
    assert_same(dataset[3], gpucodec.imread(sources / "b" / "frames.gif"))
