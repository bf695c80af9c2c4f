"""Folders of tars, zips and Parquet files, as their own libraries write them."""

import json
import zipfile

import pyarrow
import pyarrow.parquet
import pytest
import webdataset

from gpucodec import Dataset, Lossless, OptionError, compress, decompress, verify
from gpucodec.dataset.sources import parquet
from tests.support import assert_same, command, picture, python, saved, tree

IMAGES = [picture(20 + i, 30, seed=i) for i in range(12)]
HUGGING_FACE = """if True:
    import sys, datasets
    from tests.dataset.test_open_archives import IMAGES
    names = [*"abcd", '"é"', "none"]
    kinds = {"image": datasets.Image(), "label": datasets.ClassLabel(names=names)}
    kinds["text"] = datasets.Value("string")
    rows = {"image": IMAGES, "label": [i % 5 for i in range(12)], "text": list("=abcdefghijé")}
    datasets.Dataset.from_dict(rows, datasets.Features(kinds)).to_parquet(sys.argv[1], batch_size=5)
"""


def run(tmp_path, layout):
    summary = compress(tmp_path / "in", tmp_path / "out", Lossless(), open_archives=True, **layout)
    assert not summary.failures
    assert not verify(tmp_path / "out", tmp_path / "in").failures
    again = compress(tmp_path / "in", tmp_path / "out", Lossless(), open_archives=True, **layout)
    assert again.skipped == summary.files
    assert not decompress(tmp_path / "out", tmp_path / "back").failures
    return Dataset(tmp_path / "out"), tree(tmp_path / "back")


def test_webdataset_tars_and_a_zip(tmp_path, layout):
    (source := tmp_path / "in" / "a.tar-notes").mkdir(parents=True)
    (source / "read.me").write_text("kept")
    for name, numbers in (("a.tar", range(6)), ("b.tar.gz", range(6, 11))):
        with webdataset.TarWriter(str(source.parent / name)) as sink:
            for i in numbers:
                sink.write(
                    {"__key__": f"s/{i:02}", "png": IMAGES[i], "cls": i % 4, "json": {"i": i}}
                )
    with zipfile.ZipFile(source.parent / "c.zip", "w", zipfile.ZIP_DEFLATED) as sink:
        sink.writestr("last.png", saved(IMAGES[11], "PNG"))
    dataset, back = run(tmp_path, layout)
    assert dataset.labels.tolist() == [i % 4 for i in range(11)] + [-1]
    assert (dataset.names[7], dataset.classes) == ("b.tar.gz/s/07.png", list("0123"))
    list(map(assert_same, dataset, IMAGES))
    assert (len(back), json.loads(back["a.tar/s/03.json"])) == (35, {"i": 3})
    assert "--open-archives" in " ".join(compress(tmp_path / "in", tmp_path / "plain").warnings)
    with pytest.raises(OptionError, match="open_archives was True"):
        compress(tmp_path / "in", tmp_path / "out", Lossless(), **layout)


def test_parquet_from_the_datasets_library(tmp_path, layout, monkeypatch):
    (tmp_path / "in").mkdir()
    monkeypatch.setenv("HF_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    done = python("-c", HUGGING_FACE, tmp_path / "in" / "train.parquet")
    assert done.returncode == 0, done.stderr
    dataset, back = run(tmp_path, layout)
    assert dataset.labels.tolist() == [i % 5 for i in range(12)]
    assert dataset.classes == [*"abcd", '"é"', "none"]
    list(map(assert_same, dataset, IMAGES))
    assert json.loads(back["train.parquet/000011.json"]) == {"label": 1, "text": "é"}


def test_every_column_is_kept(tmp_path):
    (tmp_path / "in").mkdir()
    files = [saved(image, "PNG") for image in IMAGES]
    columns = {
        "depth/map": [b"raw"] * 12,
        "image": [None, *({"bytes": own, "path": "x.png"} for own in files[1:])],
        "more": [[b"\0"]] * 12,
    }
    for name, own in (("a", columns), ("table", {"n": [1]})):
        pyarrow.parquet.write_table(pyarrow.table(own), tmp_path / f"in/{name}.parquet", 2)
    dataset, back = run(tmp_path, {})
    list(map(assert_same, dataset, IMAGES[1:]))
    assert back["a.parquet/000000.1-depth_map.bin"] == b"raw"
    assert json.loads(back["a.parquet/000005.json"]) == {
        "image": {"path": "x.png"},
        "more": ["AA=="],
    }
    assert back["table.parquet"] == (tmp_path / "in/table.parquet").read_bytes()


def write_parquet(path, rows, group):
    columns = {"image": [b"row %d" % i for i in range(rows)], "label": list(range(rows))}
    path.parent.mkdir(exist_ok=True)
    pyarrow.parquet.write_table(pyarrow.table(columns), path, group, compression="none")


@pytest.mark.parametrize("shuffle", [None, 0])
def test_each_row_is_read_once_and_its_room_is_freed(tmp_path, monkeypatch, shuffle):
    write_parquet(tmp_path / "in" / "a.parquet", 2000, 10)
    read, held, files_in = [], [], parquet.files_in

    def watched(store, path, groups):
        read.extend(groups)
        held.append(len(list((tmp_path / "out/.gpucodec/scratch").iterdir())))
        return files_in(store, path, groups)

    monkeypatch.setattr(parquet, "files_in", watched)
    monkeypatch.setattr(parquet, "_PART_ROWS", 20)
    options = {"shards": True, "shard_size": 100_000, "shuffle": shuffle, "open_archives": True}
    summary = compress(tmp_path / "in", tmp_path / "out", threads=1, **options)
    assert (summary.files, summary.failures, sorted(read)) == (6000, {}, list(range(200)))
    assert max(held) < 15 or shuffle is not None  # Of 100 parts.
    monkeypatch.undo()
    assert not verify(tmp_path / "out", tmp_path / "in").failures


def test_a_damaged_row_group_costs_only_its_part(tmp_path, monkeypatch):
    write_parquet(path := tmp_path / "in" / "a.parquet", 30, 10)
    start = pyarrow.parquet.read_metadata(path).row_group(1).column(0).dictionary_page_offset
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xff" * 20)
    monkeypatch.setattr(parquet, "_PART_ROWS", 1)
    summary = compress(tmp_path / "in", tmp_path / "out", open_archives=True)
    assert (list(summary.failures), summary.files) == (["a.parquet/~"], 61)
    assert tree(tmp_path / "out")["a.parquet/000029.bin"] == b"row 29"


@pytest.mark.parametrize("name", ["bad.tar", "bad.zip", "bad.parquet"])
def test_a_damaged_archive_is_a_failure(tmp_path, name):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / name).write_bytes(b"PAR1 not what it seems" * 40)
    (tmp_path / "in" / "z.txt").write_text("z")
    summary = compress(tmp_path / "in", tmp_path / "out", open_archives=True)
    assert (list(summary.failures), summary.files) == ([f"{name}/~"], 2)


def write_named(path, names, labels):
    notes = {"huggingface": json.dumps({"info": {"features": {"label": {"names": names}}}})}
    columns = {"image": [saved(IMAGES[0], "PNG")] * len(labels), "label": labels}
    path.parent.mkdir(exist_ok=True)
    pyarrow.parquet.write_table(pyarrow.table(columns, metadata=notes), path)


def test_names_of_classes_outlive_the_source_and_the_manifest(tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    for names in (["cat", "dog"], ["cat", "hound"]):  # Only the metadata changes.
        write_named(source / "a.parquet", names, [1, -1, 3, None, 1])
        assert not compress(source, out, shards=True, open_archives=True).failures
        assert Dataset(out).classes == [*names, "2", "3"]
    (source / "a.parquet").unlink()
    (out / "gpucodec-manifest.jsonl").unlink()
    assert Dataset(out).classes[:2] == names
    assert not compress(source, out, shards=True).failures
    dataset = Dataset(out)
    assert (dataset.classes[:2], dataset.labels.tolist()) == (names, [1, -1, 3, -1, 1])
    counted = json.loads(command("info", out, "--summary", "--json").stdout)
    assert counted["classes"] == {"cat": 0, "hound": 2, "2": 0, "3": 1}


@pytest.mark.parametrize(("other", "classes"), [(["x", "y"], "xy"), (["y", "x"], "01"), (7, "xy")])
def test_names_of_classes_count_only_if_all_agree(tmp_path, other, classes):
    write_named(tmp_path / "in" / "a.parquet", ["x", "y"], [0])
    write_named(tmp_path / "in" / "b.parquet", other, [1])
    assert run(tmp_path, {})[0].classes == list(classes)
