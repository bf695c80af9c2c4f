"""Real folders are untidy, and nothing in them may be lost."""

import io
import json
import os
import tarfile
import zipfile

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import gpucodec
from gpucodec import Jpeg, Lossless, OptionError, Wavelet, compress, decompress, imread, verify
from gpucodec.dataset.names import MANIFEST
from tests.support import assert_same, picture, saved, tree, write


def records(folder):
    return {
        record["name"]: record
        for record in map(json.loads, (folder / MANIFEST).read_bytes().splitlines()[1:])
    }


@pytest.mark.parametrize(
    "codec", [Wavelet(psnr=32), Jpeg(95, "4:4:4"), Lossless()], ids=["wavelet", "jpeg", "lossless"]
)
def test_awkward_names(tmp_path, layout, codec):
    names = [
        "a.png",
        "a.jpg",
        "a.png.jpg",
        "A.JPEG",
        "b.Png",
        "no suffix",
        "sp ace/猫.png",
        os.fsdecode(b"caf\xe9.png"),
        "new\nline.png",
        ".hidden.png",
        "100%.png",
        "a.gpc",
        "d" * 200 + ".png",
    ]
    images = {name: picture(30, 30 + i, seed=i) for i, name in enumerate(names)}
    labels = {
        "a.txt": b"P1 label",
        "a.TXT": b"BM",
        "a.png.json": b"{}",
        "empty.txt": b"",
        MANIFEST: b"theirs",
        ".gpucodec/x": b"y",
    }
    source = write(
        tmp_path / "in", {name: saved(image, "PNG") for name, image in images.items()} | labels
    )
    (source / "sp ace" / "loop").symlink_to(source)
    before = tree(source)
    for _ in range(2):
        summary = compress(source, small := source / "out", codec, **layout)
        assert (summary.files, summary.failures) == (len(images) + len(labels), {})
    assert summary.skipped == summary.files
    assert {
        name: data for name, data in tree(source).items() if not name.startswith("out/")
    } == before
    dataset = gpucodec.Dataset(small)
    assert sorted(dataset.names) == sorted(names)
    assert gpucodec.metrics.psnr([images[name] for name in dataset.names], list(dataset)).min() > 30
    assert verify(small, source).failures == decompress(small, tmp_path / "back").failures == {}
    back = tree(tmp_path / "back")
    assert len(back) == summary.files
    assert labels.items() <= back.items()
    for shard in small.glob("*.tar"):
        with tarfile.open(shard) as archive:
            parts = [name.partition(".") for name in archive.getnames()]
            assert len({(key, suffix.lower()) for key, _, suffix in parts}) == len(parts)


def test_bad_files_are_reported_and_the_run_goes_on(tmp_path, layout):
    good, array = saved(picture(20, 20), "PNG"), io.BytesIO()
    np.save(array, np.zeros((4, 4), np.float32))
    source = write(
        tmp_path / "in",
        {
            "good.png": good,
            "empty.png": b"",
            "cut.png": good[:-30],
            "cut.jpg": saved(picture(40, 40), "JPEG")[:-90],
            "text.jpg": b"<html>",
            "cut.npy": array.getvalue()[:-1],
        },
    )
    (source / "broken.png").symlink_to("nowhere")
    os.mkfifo(source / "pipe")
    failures = compress(source, tmp_path / "out", **layout).failures
    causes = {
        "empty.png": "empty",
        "cut.png": "truncated",
        "cut.jpg": "truncated",
        "text.jpg": "no known image format",
        "cut.npy": "truncated",
        "broken.png": "No such file",
        "pipe": "not a regular file",
    }
    assert failures.keys() == causes.keys()
    assert all(
        causes[name] in failures[name] == records(tmp_path / "out")[name]["error"]
        for name in causes
    )
    assert gpucodec.Dataset(tmp_path / "out").names == ["good.png"]
    (source / "cut.png").write_bytes(good)
    assert compress(source, tmp_path / "out", **layout).failures.keys() == causes.keys() - {
        "cut.png"
    }


def test_labels_stay_exact_under_a_lossy_codec(device, tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (48, 48, 4), np.uint8)
    palette = Image.fromarray(picture(64, 64, 0) // 16)
    palette.putpalette(bytes([9, 9, 9]) * 4 + bytes(range(36)))  # Equal colours, different labels.
    files = {
        "alpha.png": noise,
        "grey-alpha.png": noise[..., :2],
        "masks/m.png": noise[..., 0],
        "deep/masks/m.png": noise[..., 1],
        "bilevel.png": picture(64, 64, 0) > 120,
        "palette.png": palette,
        "plain.png": noise[..., :3],
    }
    source = write(
        tmp_path / "in",
        {name: saved(image, "PNG", compress_level=0) for name, image in files.items()},
    )
    summary = compress(source, tmp_path / "out", Wavelet(psnr=20), device, lossless_for=["masks/*"])
    assert summary.kept["encoded"] >= 5
    decompress(tmp_path / "out", back := tmp_path / "back", device)
    for name in ("masks/m.png", "deep/masks/m.png", "bilevel.png", "palette.png"):
        assert_same(np.asarray(Image.open(back / name)), np.asarray(files[name]))
    for name in ("alpha.png", "grey-alpha.png"):
        assert_same(imread(back / name)[..., -1], files[name][..., -1])
        assert (
            20 <= gpucodec.metrics.psnr(files[name][..., :-1], imread(back / name)[..., :-1]) < 21
        )
    assert gpucodec.Dataset(tmp_path / "out", device, reduce=1)[0].shape == (24, 24, 4)


def test_jpeg_reports_what_it_would_drop(tmp_path):
    frames = saved(picture(9, 9), "GIF", save_all=True, append_images=[Image.new("RGB", (9, 9))])
    source = write(
        tmp_path / "in",
        {
            "alpha.png": saved(picture(9, 9, 4), "PNG"),
            "deep.png": saved(picture(9, 9, 0, "uint16"), "PNG"),
            "frames.gif": frames,
            "fine.png": saved(picture(9, 9), "PNG"),
        },
    )
    failures = compress(source, tmp_path / "out", Jpeg()).failures
    assert all(
        word in failures[f"{name}"]
        for name, word in (("alpha.png", "alpha"), ("deep.png", "depth"), ("frames.gif", "frames"))
    )
    assert tree(tmp_path / "out").keys() == {"fine.jpg", MANIFEST}


def test_a_smaller_source_is_kept_and_comes_back_as_it_was(tmp_path, photo):
    second = Image.fromarray(photo[:50, :50])
    files = {
        "coarse.jpg": saved(photo, "JPEG", quality=20),
        "tiny.webp": saved(photo, "WEBP", quality=5),
        "pair.jpg": saved(
            photo[:90, :90], "MPO", quality=100, save_all=True, append_images=[second]
        ),
    }
    summary = compress(write(tmp_path / "in", files), tmp_path / "out", Wavelet(psnr=45))
    assert summary.kept == {"repacked": 2, "stored": 1}
    decompress(tmp_path / "out", tmp_path / "back")
    assert tree(tmp_path / "back") == files


@pytest.mark.parametrize("strip", [False, True])
def test_profiles(tmp_path, photo, strip):
    profile = np.random.default_rng(0).bytes(70_000)
    deep = io.BytesIO()
    tifffile.imwrite(deep, picture(60, 60, 0, "float32"), iccprofile=profile)
    source = write(
        tmp_path / "in",
        {
            f"{kind}.{kind}": saved(photo[:99, :99], kind, icc_profile=profile)
            for kind in ("png", "jpeg", "tiff")
        }
        | {"float.tif": deep.getvalue()},
    )
    for name, codec in (("lossy", Wavelet(psnr=30)), ("exact", Lossless())):
        assert not compress(source, tmp_path / name, codec, strip=strip).failures
        decompress(tmp_path / name, back := tmp_path / f"{name}-back")
        assert [Image.open(path).info.get("icc_profile") for path in back.iterdir()] == [
            None if strip else profile
        ] * 4


def test_everything_in_the_test_data_comes_back_exactly(data, tmp_path):
    assert not compress(data, tmp_path / "out", Lossless(), "cpu").failures
    back = tmp_path / "back"
    assert not decompress(tmp_path / "out", back, "cpu").failures
    for name, record in records(tmp_path / "out").items():
        original = (data / name).read_bytes()
        assert record["bytes"] <= len(original) + 64
        if record["kept"] != "encoded":
            assert (back / name).read_bytes() == original
            continue
        assert not name.endswith(".jpg")
        theirs, ours = (
            tifffile.imread(path)
            if path.suffix == ".tif"
            else np.load(path)
            if path.suffix == ".npy"
            else imagecodecs.png_decode(path.read_bytes())
            for path in (data / name, next((back / name).parent.glob((back / name).stem + ".*")))
        )
        assert np.array_equal(theirs, ours, equal_nan=True), name


@pytest.mark.parametrize("kind", ["tar", "tar.gz", "zip"])
def test_archives_are_sources(tmp_path, source, kind):
    files = tree(source) | {"../escape.txt": b"x"}
    path = tmp_path / f"set.{kind}"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED)
        if kind == "zip"
        else tarfile.open(path, "w:" + kind[4:]) as archive
    ):
        for name, data in reversed(files.items()):
            (info := tarfile.TarInfo(f"./{name}")).size = len(data)
            archive.writestr(name, data) if kind == "zip" else archive.addfile(
                info, io.BytesIO(data)
            )
    assert list(compress(path, tmp_path / "from-archive").failures) == ["../escape.txt"]
    compress(source, tmp_path / "from-folder")
    assert tree(tmp_path / "from-archive") | {MANIFEST: b""} == tree(tmp_path / "from-folder") | {
        MANIFEST: b""
    }
    assert not (tmp_path / "escape.txt").exists()
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(gpucodec.CodecError, match=r"set\."):
        compress(path, tmp_path / "from-half")


def test_no_stored_name_leads_out_of_the_destination(tmp_path, source):
    compress(source, small := tmp_path / "small")
    record = next(iter(records(small).values()))
    del record["check"]
    for name in ("../escape.cls", str(tmp_path / "escape.cls"), "link/escape.cls"):
        lines = ({"gpucodec_manifest": 1}, record | {"name": name})
        (small / MANIFEST).write_text("".join(json.dumps(line) + "\n" for line in lines))
        (back := tmp_path / "back").mkdir(exist_ok=True)
        if name.startswith("link"):
            (back / "link").symlink_to(tmp_path)
        assert list(decompress(small, back).failures) == [name]
        assert not (tmp_path / "escape.cls").exists()


def test_sources_cannot_be_overwritten(tmp_path, source):
    for destination in (source, tmp_path):
        with pytest.raises(OptionError, match="must not be the source"):
            compress(source, destination, overwrite=True)
    compress(source, tmp_path / "small")
    before = tree(source)
    assert len(decompress(tmp_path / "small", source).failures) == 12
    assert tree(source) == before
