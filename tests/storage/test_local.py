"""The local store keeps the protocol's promises, as the system calls show."""

import os

import pytest

from gpucodec import OptionError, compress
from gpucodec.storage import LocalStore, local
from tests.dataset.clusters import ModelCluster
from tests.support import python


@pytest.fixture
def unflushed(monkeypatch):
    """The inodes of the files and folders that a power cut could now harm."""
    dirty = set()

    def spy(owner, name, after):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: (real(*a, **k), after(*a))[0])

    def changed(path):
        if "scratch" not in str(path) and os.path.isabs(path):
            dirty.add(os.stat(os.path.dirname(path)).st_ino)

    def renamed(old, new):
        assert os.stat(new).st_ino not in dirty, f"{new} was named before its bytes were flushed"
        changed(new)

    spy(local.StagedFile, "close", lambda staged: dirty.add(os.stat(staged.path).st_ino))
    spy(os, "replace", renamed)
    spy(os, "mkdir", lambda path, *mode: changed(path))
    spy(os, "fsync", lambda handle: dirty.discard(os.fstat(handle).st_ino))
    spy(local, "_flush_file_system", lambda path: dirty.clear())
    return dirty


@pytest.mark.parametrize("most", [3, 1000], ids=["whole file system", "each file"])
def test_nothing_is_reported_before_it_is_flushed(
    tmp_path, source, layout, unflushed, monkeypatch, most
):
    monkeypatch.setattr(local, "_MOST_FSYNCS", most)
    seen = []
    compress(
        source, tmp_path / "new" / "out", progress=lambda *_: seen.append(set(unflushed)), **layout
    )
    assert seen == [set()] * 24


def test_a_shard_from_a_worker_is_flushed(tmp_path, source, unflushed, monkeypatch):
    ModelCluster(monkeypatch)
    seen = []
    options = {"scheduler": "model", "progress": lambda *_: seen.append(set(unflushed))}
    summary = compress(source, tmp_path / "out", shards=True, **options)
    assert not any("Dask" in warning for warning in summary.warnings)
    assert seen == [set()] * 24


def test_the_output_of_one_file_is_flushed(tmp_path, source, unflushed):
    assert not compress(source / "cats" / "v1.0.png", tmp_path / "new" / "a.gpc").failures
    assert unflushed == set()


def test_the_lock_is_a_file_that_another_process_respects(tmp_path):
    script = (
        "import sys; from gpucodec.storage import LocalStore\n"
        "with LocalStore(sys.argv[1]).writing(alone=True): pass"
    )
    with LocalStore(tmp_path).writing(alone=True):
        assert (tmp_path / ".gpucodec" / "lock").is_file()
        assert "another run" in python("-c", script, tmp_path).stderr
        with (
            pytest.raises(OptionError, match="another run"),
            LocalStore(tmp_path).writing(alone=True),
        ):
            pass
    assert python("-c", script, tmp_path).returncode == 0
    assert list(tmp_path.iterdir()) == []


def test_only_absence_is_absence(tmp_path):
    store = LocalStore(tmp_path)
    (tmp_path / "file").touch()
    (tmp_path / "loop").symlink_to("loop")
    assert store.status("nothing") is store.status("file/nothing") is None
    with pytest.raises(OSError, match="symbolic links"):
        store.status("loop")
