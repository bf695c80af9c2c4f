"""Data sets as release 1 left them, finished or killed, open and resume."""

import io
import shutil
import tarfile
import warnings

import pytest

from gpucodec import Dataset, compress, decompress, imread, verify
from gpucodec.dataset.names import MANIFEST
from gpucodec.metrics import psnr
from tests.golden import cases
from tests.support import picture, saved, tree

SHARDS = {"shards": True, "shard_size": 9000}
# How many files each had stored. "shifting" was killed as it made room for a new first file.
DONE = {"folder": 22, "folder-killed": 16, "shards": 22, "shards-killed": 12, "shifting": 22}


@pytest.fixture
def old(tmp_path):
    with tarfile.open(cases.RELEASE_1 / "data-sets.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


def options(name):
    return {} if "folder" in name else SHARDS


def members(folder):
    shards = (data for name, data in tree(folder).items() if name.endswith(".tar"))
    return sorted(
        name for data in shards for name in tarfile.open(fileobj=io.BytesIO(data)).getnames()
    )


def assert_like_the_sources(folder, sources):
    dataset = Dataset(folder)
    assert dataset.names == sorted(path.name for path in sources.glob("*.png"))
    assert psnr([imread(sources / name) for name in dataset.names], list(dataset)).min() >= 40


@pytest.mark.parametrize("name", DONE)
def test_it_opens_unchanged(old, name):
    before, killed = tree(old / name), name not in ("folder", "shards")
    with warnings.catch_warnings(record=True, action="always") as caught:
        dataset = Dataset(old / name)
    assert (len(dataset), len(caught)) == (DONE[name] // 2, killed)
    assert psnr([imread(old / "sources" / own) for own in dataset.names], list(dataset)).min() >= 40
    for summary in (verify(old / name), decompress(old / name, old / "back")):
        assert (summary.files, list(summary.failures)) == (DONE[name], [MANIFEST] * killed)
    assert tree(old / name) == before


@pytest.mark.parametrize("name", DONE)
@pytest.mark.parametrize("deleted", [False, True])
def test_it_resumes_without_encoding_again(old, name, deleted):
    shutil.copytree(old / "sources", source := old / "in")
    with warnings.catch_warnings(action="ignore"):
        gone = Dataset(old / name).names * deleted
    for own in gone:
        (source / own).unlink()
    before = tree(old / name)
    summary = compress(source, old / name, **options(name))
    assert (summary.skipped, summary.failures) == (DONE[name] - len(gone), {})
    assert not verify(old / name, old / "sources").failures
    assert_like_the_sources(old / name, old / "sources")
    assert not (old / name / ".gpucodec").exists()
    assert members(old / name) == (members(old / "shards") if options(name) else [])
    if name in ("folder", "shards"):
        assert tree(old / name) | {MANIFEST: b""} == before | {MANIFEST: b""}


@pytest.mark.parametrize("name", ["folder", "shards"])
def test_a_changed_source_is_replaced_and_another_source_is_refused(old, name):
    shutil.copytree(old / "sources", old / "other")
    for seed, path in enumerate((old / "other").glob("*.png")):
        path.write_bytes(saved(picture(16, 20, seed=100 + seed), "PNG"))
    assert len(compress(old / "other", old / name, **options(name)).failures) == 11
    shutil.copy(old / "other" / "m4.png", old / "sources")
    summary = compress(old / "sources", old / name, **options(name))
    assert (summary.skipped, summary.failures, verify(old / name).failures) == (21, {}, {})
    assert_like_the_sources(old / name, old / "sources")
    assert len(members(old / name)) == 22 * (name == "shards")


@pytest.mark.parametrize("name", ["folder", "shards"])
@pytest.mark.parametrize("lines", [0, 1, 8])
@pytest.mark.parametrize("deleted", [False, True])
def test_its_manifest_is_cut_or_deleted(old, name, lines, deleted):
    path = old / name / MANIFEST
    if lines:
        path.write_bytes(b"".join(path.read_bytes().splitlines(True)[:lines]))
        assert verify(old / name).failures
    else:
        path.unlink()
    (empty := old / "empty").mkdir()
    assert not compress(empty if deleted else old / "sources", old / name, **options(name)).failures
    assert (verify(old / name).files, verify(old / name).failures) == (22, {})
    assert not decompress(old / name, old / "back").failures
    assert tree(old / "back").keys() == tree(old / "sources").keys()
    assert_like_the_sources(old / "back", old / "sources")


def test_its_lossy_files_are_warned_of_and_can_be_coded_again(old):
    (warning,) = compress(old / "sources", old / "folder").warnings
    assert "--overwrite codes it again" in warning
    again = compress(old / "sources", old / "folder", overwrite=True)
    assert (again.skipped, again.warnings) == (DONE["folder"] // 2, [])
    assert_like_the_sources(old / "folder", old / "sources")
