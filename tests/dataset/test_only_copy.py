"""The sources are deleted after each run, so the destination holds the only copy."""

import gzip
import io
import json
import shutil
import zipfile

import numpy as np
import pytest
import webdataset

import gpucodec
from gpucodec import CodecError, Dataset, Jpeg, Lossless, OptionError, compress, decompress, verify
from gpucodec.codecs import container
from gpucodec.codecs.base import Encoded
from gpucodec.dataset.names import MANIFEST
from tests.support import assert_same, command, picture, saved, tar, tree, write

SHARDS = {"shards": True, "shard_size": 12_000}


def images(numbers, prefix="m", seed=0):
    return {f"{prefix}{n:03}.png": picture(12, 12, seed=n + seed) for n in numbers}


def archive(tmp_path, wanted, folder="in", labels=(), **options):
    """Compress exactly into "out", and delete the sources."""
    (source := tmp_path / folder).mkdir(exist_ok=True)
    write(source, {name: saved(image, "PNG") for name, image in wanted.items()} | dict(labels))
    summary = compress(source, tmp_path / "out", Lossless(), "cpu", **options)
    shutil.rmtree(source)
    return summary


def assert_holds(folder, wanted):
    dataset = Dataset(folder)
    assert sorted(dataset.names) == sorted(wanted)
    for name, image in zip(dataset.names, dataset, strict=True):
        assert_same(image, wanted[name])


def samples(folder):
    shards = sorted(map(str, folder.glob("*.tar")))
    found = list(webdataset.WebDataset(shards, shardshuffle=False, empty_check=False))
    assert len({sample["__key__"] for sample in found}) == len(found)
    return {s["__key__"]: sorted(key for key in s if not key.startswith("__")) for s in found}


def test_adding_rewrites_no_shard_and_changing_rewrites_one(tmp_path):
    wanted, out = images(range(200)), tmp_path / "out"
    options = {"shards": True, "shard_size": 9500}
    archive(tmp_path, wanted, labels={name[:-3] + "cls": b"1" for name in wanted}, **options)

    def rewritten(more):
        before = {path: path.stat().st_ino for path in out.glob("*.tar")}
        assert not archive(tmp_path, more, **options).failures
        wanted.update(more)
        assert len(list(out.glob("*.tar"))) == len(before) + 1
        return [path.name for path, inode in before.items() if path.stat().st_ino != inode]

    assert len(list(out.glob("*.tar"))) == 100
    assert rewritten(images([0], "a")) == []
    assert rewritten(images([101], seed=500)) == ["shard-000050.tar"]
    assert_holds(out, wanted)
    assert samples(out) == {name[:-4]: ["cls", "gpc"][name[0] == "a" :] for name in wanted}


@pytest.mark.parametrize(
    "change",
    [
        lambda text: None,
        lambda text: b"",
        lambda text: b"".join(text.splitlines(True)[:6]),
        lambda text: b"".join(text.splitlines(True)[1:]),
        lambda text: text[:-40],
        lambda text: text.replace(text.splitlines(True)[3], b""),
        lambda text: text + text.splitlines(True)[1],
        lambda text: text.replace(b"m004", b"m904", 1),
        lambda text: text.replace(b'"bytes": ', b'"bytes": 1', 2),
        lambda text: text[:900] + bytes(2000) + text[2900:],
    ],
    ids=[
        "deleted",
        "empty",
        "cut",
        "headless",
        "torn",
        "line lost",
        "line twice",
        "name",
        "number",
        "zeros",
    ],
)
def test_a_damaged_manifest_is_an_error_and_is_rebuilt(tmp_path, layout, change):
    wanted, out = images(range(12)), tmp_path / "out"
    archive(tmp_path, wanted, labels={"m003.txt": b"three"}, **layout)
    if (text := change((out / MANIFEST).read_bytes())) is None:
        (out / MANIFEST).unlink()
    else:
        (out / MANIFEST).write_bytes(text)
        with pytest.raises(CodecError, match="compress rebuilds it"):
            Dataset(out)
        assert list(verify(out).failures) == [MANIFEST]
    restored = decompress(out, tmp_path / "back")
    assert (restored.files, list(restored.failures)) == (13, [MANIFEST] * (text is not None))
    summary = archive(tmp_path, images([0], "a"), **layout)
    assert (summary.failures, "manifest" in " ".join(summary.warnings)) == ({}, True)
    assert_holds(out, wanted | images([0], "a"))
    assert (verify(out).files, verify(out).failures) == (14, {})


def test_a_rebuilt_manifest_knows_its_sources_and_settings(tmp_path, source, layout):
    compress(source, out := tmp_path / "out", Lossless(), **layout)
    before = tree(out)
    for options in (
        {"codec": gpucodec.Wavelet(10), **layout},
        {"codec": Lossless(), "shards": not layout},
    ):
        (out / MANIFEST).unlink(missing_ok=True)
        try:
            assert len(compress(source, out, **options).failures) >= 12
        except OptionError as error:
            cause = str(error)
            assert "other settings" in cause
        assert tree(out) | {MANIFEST: b""} == before | {MANIFEST: b""}
    assert compress(source, out, Lossless(), **layout).skipped == 24
    assert tree(out) == before


def test_a_manifest_that_another_tool_has_spaced_anew(tmp_path, source):
    compress(source, out := tmp_path / "out")
    lines = map(json.loads, (out / MANIFEST).read_text().splitlines())
    (out / MANIFEST).write_text("".join(json.dumps(x, separators=(",", ":")) + "\n" for x in lines))
    summary = compress(source, out)
    assert (summary.skipped, summary.warnings) == (24, [])


@pytest.mark.parametrize("with_sources", [False, True])
def test_an_output_that_is_away_for_some_runs(tmp_path, layout, with_sources):
    wanted, out = images(range(12)), tmp_path / "out"
    archive(tmp_path, wanted, **layout)
    away = sorted(out.glob("*.tar" if layout else "*.gpc"))[1]
    data = away.read_bytes()
    away.unlink()
    for number in range(2):
        more = images([number], "a") | (images([5, 1]) if with_sources else {})
        failures = archive(tmp_path, more, **layout).failures
        assert failures.keys() == verify(out).failures.keys()
        assert failures or (with_sources and not layout)
    away.write_bytes(data)
    assert not archive(tmp_path, {}, **layout).failures
    assert_holds(out, wanted | images(range(2), "a"))
    assert not layout or len(samples(out)) == 14


def test_only_the_user_can_have_a_loss_forgotten(tmp_path):
    archive(tmp_path, images(range(3)))
    (tmp_path / "out" / "m001.png.gpc").unlink()
    assert "--forget-missing" in archive(tmp_path, {}, overwrite=True).failures["m001.png"]
    assert "m001.png" in archive(tmp_path, {}, forget_missing=True).warnings[0]
    assert_holds(tmp_path / "out", images([0, 2]))


def test_every_change_of_layout_and_settings_carries_outputs_over(tmp_path):
    wanted, out = images(range(12)), tmp_path / "out"
    archive(tmp_path, wanted, labels={"m001.txt": b"one"})
    for options in (SHARDS, {"shards": True}, {"strip": True}, SHARDS, {}):
        assert not archive(tmp_path, {}, overwrite=True, **options).failures
        assert_holds(out, wanted)
        assert len(tree(out)) - 1 == (3 if options == SHARDS else 1 if "shards" in options else 13)


def test_another_source_with_the_same_names(tmp_path, layout):
    wanted, other = images(range(3)), images(range(1, 4), seed=50)
    archive(tmp_path, wanted, "train", **layout)
    assert archive(tmp_path, other, "val", **layout).failures.keys() == {"m001.png", "m002.png"}
    assert_holds(tmp_path / "out", other | wanted)
    assert not verify(tmp_path / "out").failures
    assert archive(tmp_path, wanted, "moved", **layout).skipped == 3
    changed = archive(tmp_path, images([0], seed=9), "moved", **layout)
    assert (changed.failures, "source has changed" in changed.warnings[0]) == ({}, True)
    assert not archive(tmp_path, other, "val", overwrite=True, **layout).failures
    assert_holds(tmp_path / "out", images([0], seed=9) | other)


def test_an_output_never_replaces_a_source_or_another_output(tmp_path):
    original = saved(picture(20, 20), "JPEG", quality=98)
    here = write(tmp_path / "here", {"a.jpg": original})
    (tmp_path / "links").mkdir()
    (tmp_path / "links" / "a.jpg").symlink_to(here / "a.jpg")
    for source in (here / "a.jpg", tmp_path / "links"):
        assert "own source" in compress(source, here, Jpeg(30), overwrite=True).failures["a.jpg"]
    with pytest.raises(OptionError, match="must not be the source"):
        compress(tmp_path / "links" / "a.jpg", here / "a.jpg", Jpeg(30), overwrite=True)
    assert (here / "a.jpg").read_bytes() == original
    for number, name in enumerate(("b.png", "b.bmp", "b.jpg")):  # Each would be b.jpg.
        write(source := tmp_path / name, {name: saved(picture(9 + number, 9), "PNG")})
        assert not compress(source, tmp_path / "out", Jpeg(), overwrite=True).failures
    assert sorted(len(image) for image in Dataset(tmp_path / "out")) == [9, 10, 11]


def test_an_open_dataset_follows_its_images(tmp_path, layout):
    wanted = images(range(12))
    archive(tmp_path, wanted, **layout)
    dataset = Dataset(tmp_path / "out")
    for more, options in (
        (images([0], "a") | images([5], seed=70), layout),
        ({}, {"shards": not layout}),
    ):
        archive(tmp_path, more, overwrite=True, **options)
        wanted |= more
        for name, image in zip(dataset.names, dataset, strict=True):
            assert_same(image, wanted[name])


def test_a_reader_notices_another_file_in_its_place(tmp_path):
    archive(tmp_path, {f"{n}.png": np.full((8, 8), n, np.uint8) for n in (100, 101)})
    shutil.copy(tmp_path / "out" / "100.png.gpc", tmp_path / "out" / "101.png.gpc")
    with pytest.raises(gpucodec.CorruptError, match=r"101\.png"):
        Dataset(tmp_path / "out")[1]


def test_an_unfinished_run_is_known_without_its_hidden_folder(tmp_path, layout):
    def interrupt(name, failure):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        archive(tmp_path, images(range(12)), progress=interrupt, **layout)
    for _ in range(2):
        with pytest.warns(UserWarning, match="did not finish"):
            Dataset(tmp_path / "out")
        assert command("decompress", tmp_path / "out", tmp_path / "back").returncode == 1
        shutil.rmtree(tmp_path / "out" / ".gpucodec", ignore_errors=True)
    shutil.rmtree(tmp_path / "in")
    archive(tmp_path, {}, **layout)
    assert "m000.png" in Dataset(tmp_path / "out").names


@pytest.mark.parametrize("at", [0, 150, 540, 1024, 2048 + 700, -600], ids=str)
def test_verify_checks_tar_headers_and_overwrite_mends_them(tmp_path, at):
    wanted, out = images(range(12)), tmp_path / "out"
    archive(tmp_path, wanted, **SHARDS)
    data = bytearray((shard := out / "shard-000001.tar").read_bytes())
    data[at] ^= 1
    shard.write_bytes(data)
    assert (list(verify(out).failures), verify(out, quick=True).failures) == ([shard.name], {})
    assert not archive(tmp_path, {}, overwrite=True, **SHARDS).failures
    assert (verify(out).failures, len(samples(out))) == ({}, 12)
    assert (out / "shard-000001.tar.damaged").read_bytes() == data
    assert_holds(out, wanted)


def test_a_shard_that_was_cut_is_made_again_from_the_sources(tmp_path):
    wanted, out = images(range(12)), tmp_path / "out"
    archive(tmp_path, wanted, **SHARDS)
    (shard := out / "shard-000000.tar").write_bytes(shard.read_bytes()[:5700])
    assert archive(tmp_path, wanted, **SHARDS).skipped == 9
    assert (verify(out).failures, len(samples(out))) == ({}, 12)


def test_verify_decodes_each_image(tmp_path, monkeypatch):
    def malformed(codec, worker, sources, measure):
        return [
            Encoded(container.pack("lossless", own.header, [b"\1\2\0\1"]), None) for own in sources
        ]

    monkeypatch.setattr(Lossless, "_encode", malformed)
    archive(tmp_path, images([0]))
    assert (
        list(verify(tmp_path / "out").failures),
        verify(tmp_path / "out", quick=True).failures,
    ) == (["m000.png"], {})
    monkeypatch.setattr("gpucodec.api.reading.read_picture", lambda *_, **__: bytearray(1 << 60))
    assert "memory" in verify(tmp_path / "out").failures["m000.png"]


def test_a_gzipped_shard(tmp_path):
    archive(tmp_path, wanted := images(range(3)), **SHARDS)
    packed = (
        write(tmp_path, {"a.tar.gz": gzip.compress(tree(tmp_path / "out")["shard-000000.tar"])})
        / "a.tar.gz"
    )
    with pytest.raises(CodecError, match="compressed tar"):
        Dataset(packed)
    assert verify(packed).failures == decompress(packed, tmp_path / "back").failures == {}
    assert_holds(tmp_path / "back", wanted)


def test_samples(tmp_path):
    plain = [
        "0001.jpg",
        "0001.seg.png",
        "0001-a.png",
        "v1.0.png",
        "v1.1.png",
        "__x__/a.png",
        "b.bmp",
        "b.png",
    ]
    labels = dict.fromkeys(("0001.json", "v1.0.cls", "b.png.txt", "b.__key__"), b"{}")
    archive(tmp_path, dict.fromkeys(plain, picture(8, 8)), labels=labels, **SHARDS)
    expected = {
        "0001": ["gpc", "json", "seg.gpc"],
        "0001-a": ["gpc"],
        "v1%2E0": ["cls", "gpc"],
        "v1%2E1": ["gpc"],
        "%5F_x__/a": ["gpc"],
        "b": ["%5f_key__", "gpc", "png.txt"],
        "b%-png": ["gpc"],
    }
    assert samples(tmp_path / "out") == expected
    archive(tmp_path, {}, labels={"0001.cls": b"1"}, **SHARDS)
    assert samples(tmp_path / "out") == expected | {"0001": ["cls", *expected["0001"]]}


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_tars_joined_by_cat(tmp_path, pack):
    parts = [{"a.txt": b"1", "same.txt": b"first"}, {"b.txt": b"2", "same.txt": b"second"}]
    joined = write(tmp_path, {"in.tar": b"".join(pack(tar(part)) for part in parts)}) / "in.tar"
    assert "same~1.txt" in compress(joined, tmp_path / "out").warnings[0]
    assert tree(tmp_path / "out") | {MANIFEST: b""} == parts[0] | parts[1] | {
        "same~1.txt": b"first",
        MANIFEST: b"",
    }
    joined.write_bytes(pack(tar(parts[0]) + b"more"))
    with pytest.raises(CodecError, match="no header"):
        compress(joined, tmp_path / "other")


def test_names_that_are_long_or_that_clash(tmp_path, layout):
    names = [
        "n" * 251 + ".png",
        "n" * 251 + ".bmp",
        "n" * 255,
        "é" * 125 + ".jpg",
        "a.bmp",
        "a.png/b.png",
    ]
    names += ["c.bmp", "c.bmp.gpc/d.png"]
    wanted = {name: picture(9, 9, seed=seed) for seed, name in enumerate(names)}
    assert not archive(tmp_path, wanted, **layout).failures
    assert_holds(tmp_path / "out", wanted)
    assert not decompress(tmp_path / "out", tmp_path / "back").failures
    back = [gpucodec.imread(tmp_path / "back" / name).tobytes() for name in tree(tmp_path / "back")]
    assert sorted(back) == sorted(image.tobytes() for image in wanted.values())


def test_a_member_that_could_not_be_restored_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as packed:
        for name in ("n" * 256, "a", "a/b"):
            packed.writestr(name, name)
    assert list(compress(tmp_path / "in.zip", tmp_path / "out", **SHARDS).failures) == ["n" * 256]
    decompress(tmp_path / "out", tmp_path / "back")
    assert sorted(tree(tmp_path / "back").values()) == [b"a", b"a/b"]


@pytest.mark.parametrize("shape", [(1, 2_000_000), (1_000_001, 1, 3)])
@pytest.mark.parametrize("kind", ["npy", "TIFF"])
def test_sides_that_png_cannot_hold(tmp_path, shape, kind):
    image = (np.arange(np.prod(shape)) // 9 % 251).astype(np.uint8).reshape(shape)
    np.save(array := io.BytesIO(), image)
    archive(
        tmp_path,
        {},
        labels={f"a.{kind}": array.getvalue() if kind == "npy" else saved(image, kind)},
    )
    assert not decompress(tmp_path / "out", tmp_path / "back").failures
    assert_same(gpucodec.imread(*(tmp_path / "back").iterdir()), image)


@pytest.mark.parametrize("codec", [None, Lossless()])
def test_damaged_images_can_be_kept(tmp_path, layout, codec):
    files = {
        "cut.jpg": saved(picture(99, 99), "JPEG")[:900],
        "empty.png": b"",
        "page.gif": b"<html>",
    }
    source = write(tmp_path / "in", files | {"good.png": saved(picture(9, 9), "PNG")})
    assert compress(source, tmp_path / "out", codec, **layout).failures.keys() == files.keys()
    summary = compress(source, tmp_path / "out", codec, keep_damaged=True, **layout)
    assert (summary.failures, summary.warnings[0][:16]) == ({}, "3 files: damaged")
    assert Dataset(tmp_path / "out").names == ["good.png"]
    assert (
        verify(tmp_path / "out", source).failures
        == decompress(tmp_path / "out", tmp_path / "back").failures
        == {}
    )
    assert files.items() <= tree(tmp_path / "back").items()


def test_a_large_copy_that_changes_as_it_is_read(tmp_path, layout):
    source = write(tmp_path / "in", {"a.txt": b"a", "big.bin": bytes(9 << 20), "c.txt": b"c"})

    class Change:
        __call__ = print

        def advance(self):
            (source / "big.bin").write_bytes(b"\1" * (9 << 20))

    assert (
        "changed"
        in compress(source, tmp_path / "out", progress=Change(), **layout).failures["big.bin"]
    )
    assert compress(source, tmp_path / "out", **layout).skipped == 2
    decompress(tmp_path / "out", tmp_path / "back")
    assert tree(tmp_path / "back") == tree(source)
