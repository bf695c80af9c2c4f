"""--short-side, --shuffle and --labels, and what `info` says of a folder."""

import json
import shutil
import tarfile

import numpy as np
import pytest
import webdataset
from PIL import Image

from gpucodec import Dataset, Lossless, OptionError, compress, decompress, imread, verify
from gpucodec.dataset.names import MANIFEST
from gpucodec.metrics import psnr
from tests.dataset.round_trip import npy, scene, through, tiff
from tests.support import assert_same, command, picture, saved, tree, write


def resized(image, size, method=Image.Resampling.BILINEAR):
    return np.asarray(Image.fromarray(image).resize(size, method))


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "TIFF"])
@pytest.mark.parametrize("codec", [None, Lossless()], ids=["default", "lossless"])
def test_larger_pictures_shrink(tmp_path, kind, codec):
    trip = through(tmp_path, f"a.{kind.lower()}", saved(scene(), kind), codec, short_side=40)
    assert psnr(resized(imread(trip.source), (47, 40)), trip.pixels()) >= (999 if codec else 40)
    assert trip.record["source_size"] == [96, 112]
    assert any("coordinates in other files" in warning for warning in trip.warnings)


def test_smaller_pictures_stay(tmp_path):
    trip = through(tmp_path, "a.jpg", saved(scene(), "JPEG"), Lossless(), short_side=96)
    assert trip.is_same
    assert not trip.warnings


@pytest.mark.parametrize("mode", ["L", "P", "I;16"])
def test_masks_shrink_by_nearest_neighbour(tmp_path, mode):
    y, x = np.indices((96, 112))
    mask = (x // 21 + y // 33 * 50).astype(np.uint16 if mode == "I;16" else np.uint8)
    image = Image.fromarray(mask)
    if mode == "P":
        image.putpalette(bytes(range(256)) * 3)
    trip = through(tmp_path, "a.png", saved(image, "PNG"), short_side=40)
    expected = resized(mask.astype(np.uint8), (47, 40), Image.Resampling.NEAREST).astype(mask.dtype)
    assert_same(trip.pixels(mode="P" if mode == "P" else None), expected)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.npy", npy(scene(dtype="float32"))),
        ("map.tif", tiff(scene(), extratags=[(33550, "d", 3, (30.0, 30.0, 0.0))])),
        ("holes.tif", tiff(np.where(np.eye(96, 112), np.nan, scene(channels=0)).astype("f"))),
    ],
    ids=["array", "map", "holes"],
)
def test_what_would_change_its_meaning_is_not_shrunk(tmp_path, name, data):
    trip = through(tmp_path, name, data, short_side=40)
    assert trip.pixels().shape[:2] == (96, 112)
    assert any("not shrunk" in warning for warning in trip.warnings)


def test_another_short_side_is_another_setting(tmp_path, source):
    compress(source, out := tmp_path / "out")
    with pytest.raises(OptionError, match="short_side was None, and is now 20"):
        compress(source, out, short_side=20)
    (source / "cats/v1.0.png").unlink()
    assert not compress(source, out, short_side=20, overwrite=True).failures
    assert [min(image.shape[:2]) for image in Dataset(out)] == [40] + [20] * 11


@pytest.fixture
def classes(tmp_path):
    files = {
        f"{name}/{i}.png": saved(picture(24, 24, seed=20 * c + i), "PNG")
        for c, name in enumerate(("ant", "cat", "dog"))
        for i in range(20)
    }
    return write(tmp_path / "in", files | {"cat/3.json": b"{}"})


def members(folder):
    found = []
    for shard in sorted(folder.glob("*.tar")):
        with tarfile.open(shard) as archive:
            found.append(archive.getnames())
    return found


def labels_in(folder):
    shards = webdataset.WebDataset(sorted(map(str, folder.glob("*.tar"))), shardshuffle=False)
    pairs = [(own["__key__"], int(own["cls"])) for own in shards]
    assert len(pairs) == len(dict(pairs))
    return dict(pairs)


def test_shuffled_shards_mix_classes(tmp_path, classes):
    for name, seed, threads in (("a", 0, 1), ("b", 0, 2), ("c", 1, 1)):
        compress(
            classes, tmp_path / name, threads=threads, shards=True, shard_size=50_000, shuffle=seed
        )
    shards = members(tmp_path / "a")
    assert shards == members(tmp_path / "b") != members(tmp_path / "c")
    assert len(shards) > 2
    assert all(len({name[:3] for name in own}) == 3 for own in shards if len(own) > 12)
    (own,) = (own for own in shards if "cat/3.json" in own)
    assert abs(own.index("cat/3.json") - own.index("cat/3.gpc")) == 1
    assert Dataset(tmp_path / "a").labels.tolist() == [0] * 20 + [1] * 20 + [2] * 20
    assert not verify(tmp_path / "a", classes).failures


@pytest.mark.parametrize("shuffle", [None, 7])
def test_labels_keep_their_numbers_as_sources_come_and_go(tmp_path, classes, shuffle):
    out, sources = tmp_path / "out", tree(classes)

    def run():
        options = {"shards": True, "shard_size": 50_000, "labels": True, "shuffle": shuffle}
        assert not compress(classes, out, Lossless(), **options).failures

    run()
    expected = {f"{n}/{i}": c for c, n in enumerate(("ant", "cat", "dog")) for i in range(20)}
    assert labels_in(out) == expected
    assert not verify(out, classes).failures
    before = tree(out)
    run()
    assert tree(out) == before
    shutil.rmtree(classes / "ant")
    new = {"bee/0.png": sources["ant/0.png"], "cat/0.png": sources["dog/1.png"], "dog/2.cls": b"9"}
    write(classes, new)
    run()
    assert labels_in(out) == expected | {"bee/0": 3, "dog/2": 9}
    assert Dataset(out).classes == ["ant", "cat", "dog", "bee"]
    assert not verify(out).failures
    assert not decompress(out, tmp_path / "back").failures
    assert tree(tmp_path / "back").keys() == (sources | new).keys()
    (out / MANIFEST).unlink()
    run()
    assert labels_in(out) == expected | {"bee/0": 3, "dog/2": 9}


def test_splits_share_their_labels(tmp_path):
    names = ("train/a/1.png", "train/b/1.png", "val/b/1.png")
    source = write(tmp_path / "in", dict.fromkeys(names, saved(picture(9, 9), "PNG")))
    compress(source, tmp_path / "out", shards=True, labels=True)
    assert labels_in(tmp_path / "out") == {"train/a/1": 0, "train/b/1": 1, "val/b/1": 1}


def test_the_commands(tmp_path, classes):
    out = tmp_path / "out"
    refused = command("compress", classes, out, "--labels")
    assert (refused.returncode, "--shards" in refused.stderr) == (2, True)
    flags = ("--shards", "--labels", "--shuffle", 0, "--short-side", 12)
    assert command("compress", classes, out, *flags).returncode == 0
    totals = json.loads(command("info", out, "--summary", "--json").stdout)
    assert totals["images"] == 60
    assert totals["classes"] == {"ant": 20, "cat": 20, "dog": 20}
    assert totals["sizes"]["median"] == [12, 12]
    assert "ant (20)" in command("info", out).stdout
