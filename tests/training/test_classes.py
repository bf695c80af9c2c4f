"""Which images a Dataset holds, and how it labels them."""

import warnings

import pytest

from gpucodec import CorruptError, Dataset, OptionError, compress
from gpucodec.dataset import names
from gpucodec.dataset.contents import Contents
from gpucodec.storage import open_store
from tests.support import picture, saved, write

PNG = saved(picture(8, 9), "PNG")


def stored(tmp_path, paths, **options):
    compress(write(tmp_path / "in", dict.fromkeys(paths, PNG)), tmp_path / "out", **options)
    return tmp_path / "out"


def labelled(dataset):
    return dict(zip(dataset.names, dataset.labels.tolist(), strict=True))


@pytest.mark.parametrize("wrapper", ["", "all/", "a/b/"])
def test_splits_share_one_numbering(tmp_path, layout, wrapper):
    paths = ("train/ant/1.png", "train/cat/deep/2.png", "val/bee/3.png", "val/cat/4.png")
    out = stored(tmp_path, [wrapper + own for own in paths], **layout)
    with pytest.warns(UserWarning, match="train, val, which look like splits"):
        assert len(Dataset(out)) == 4
    with warnings.catch_warnings(action="error"):
        train, val = Dataset(out, split="train"), Dataset(out, split="val", with_labels=True)
    assert train.classes == val.classes == ["ant", "bee", "cat"]
    assert (train.labels.tolist(), [label for _, label in val]) == ([0, 2], [1, 2])
    assert val.names == [wrapper + own for own in paths[2:]]
    with pytest.raises(OptionError, match="no split called 'test'; the folders are: train, val"):
        Dataset(out, split="test")


@pytest.mark.parametrize(
    "labels",
    [
        {"all/a/1.png": 0, "all/b/1.png": 1},
        {".ipynb_checkpoints/1.png": -1, "a/.cache/2.png": 0, "b/1.png": 1},
        {"__MACOSX/x/1.png": -1, "all/a/1.png": 0, "all/b/1.png": 1},
        {"1.png": -1, "a/1.png": 0, "b/1.png": 1},
        {"1.png": -1},
    ],
    ids=str,
)
def test_what_is_a_class(tmp_path, labels):
    dataset = Dataset(stored(tmp_path, labels))
    assert labelled(dataset) == labels
    assert dataset.classes == ["a", "b"] * (len(labels) > 1)


def test_include_keeps_the_numbering(tmp_path):
    out = stored(tmp_path, ("a/1.png", "b/1.png", "b/1_mask.png"))
    assert labelled(Dataset(out, include=["*_mask.png"])) == {"b/1_mask.png": 1}
    assert Dataset(out, include="b/*", mode="L")[-1].shape == (8, 9)
    with pytest.raises(OptionError, match=r"no image's name matches \*\.jpg"):
        Dataset(out, include=["*.jpg"])


def test_the_quick_reading_of_a_manifest_agrees_with_the_full_one(tmp_path, layout):
    paths = [
        "a/plain.png",
        'a/"q".png',
        "a/back\\slash.png",
        "b/é 猫.png",
        "b/\udcff.png",
        "c/t\tb.png",
    ]
    write(tmp_path / "in", {"a/notes.txt": b'"kept": "encoded"'})
    out = stored(tmp_path, paths, **layout)
    items = [item for item in Contents(open_store(out)).items() if item.is_image]
    dataset = Dataset(out)
    assert dataset.names == [item.name for item in items]
    assert sorted(dataset.names) == sorted(paths)
    assert list(map(dataset.read_bytes, range(6))) == [item.read() for item in items]


def test_the_quick_reading_misses_no_damage(tmp_path):
    manifest = stored(tmp_path, [f"a/{i}.png" for i in range(4)]) / names.MANIFEST
    lines = manifest.read_bytes().splitlines(keepends=True)
    renamed = lines[2].replace(b'"a/1.png"', b'"a/7.png"')
    for middle in ([lines[3]], [lines[3], lines[2]], [renamed, lines[3]]):
        manifest.write_bytes(b"".join([*lines[:2], *middle, *lines[4:]]))
        with pytest.raises(CorruptError, match="manifest"):
            Dataset(manifest.parent)
