"""Runs on a Dask cluster of this machine's own processes."""

import io
import os
import tarfile
import zipfile

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from gpucodec import CodecError, Lossless, Wavelet, compress, verify
from gpucodec.dataset import cluster, planning, workers
from gpucodec.storage import open_store
from tests.dataset.clusters import Cluster, Killer, ModelCluster
from tests.storage import objects
from tests.support import outputs, picture, saved, tree, write

SHARDS = {"shards": True, "shard_size": 30_000}


@pytest.fixture
def dask(tmp_path):
    with Cluster(tmp_path, 0 if "fatal" in tmp_path.name else 3) as own:
        yield own


@pytest.fixture
def many(source, monkeypatch):
    monkeypatch.setattr(planning, "_TASK_FILES", 1)
    for i in range(80):
        (source / f"{i}.png").write_bytes(saved(picture(60, 60, seed=i), "PNG"))
    return source


def test_the_result_is_the_local_one_though_a_worker_dies(tmp_path, many, dask):
    for name, layout in (("folder", {}), ("shards", SHARDS)):
        dask.add_workers(2)
        options = {"scheduler": dask.address, "progress": Killer(dask.processes[-1])}
        summary = compress(many, tmp_path / name, **options, **layout)
        local = compress(many, tmp_path / f"local-{name}", **layout)
        assert (summary.failures, summary.warnings) == ({}, local.warnings)
        assert tree(tmp_path / name) == tree(tmp_path / f"local-{name}")


@pytest.fixture
def archives(tmp_path):
    """Noise, loose and in each kind of archive."""
    noise = np.random.default_rng(0).integers(256, size=(12, 60, 60, 3), dtype=np.uint8)
    files = {f"{i}.png": saved(own, "PNG") for i, own in enumerate(noise)}
    source = write(tmp_path / "archives", files | {"big.bin": noise.tobytes() * 70})
    for name, mode in (("a.tar", "w"), ("b.tar.gz", "w:gz")):
        with tarfile.open(source / name, mode) as tar:
            for own in files:
                tar.add(source / own, own)
    table = pyarrow.table({"image": list(files.values())})
    pyarrow.parquet.write_table(table, source / "c.parquet", 5)
    return source


@pytest.mark.parametrize("shuffle", [None, 1])
def test_no_pixels_pass_through_the_command(tmp_path, archives, monkeypatch, shuffle):
    objects.install(monkeypatch)
    model, bucket = ModelCluster(monkeypatch), objects.Bucket("out")
    for size in (30_000, 50_000):  # The second run moves every member.
        options = {"shards": True, "shard_size": size, "shuffle": shuffle}
        options |= {"codec": Lossless(), "open_archives": True, "overwrite": True}
        local = compress(archives, tmp_path / "local", **options)
        summary = compress(archives, bucket.store, scheduler="model", **options)
        assert (summary.failures, summary.warnings) == ({}, local.warnings)
        assert outputs(bucket.tree()) == outputs(tree(tmp_path / "local"))
    traffic = b"".join(model.traffic)
    sources = [path.read_bytes() for path in archives.glob("*.png")]
    assert all(own[-99:-49] in b"".join(bucket.tree().values()) for own in sources)
    assert not any(own[-99:-49] in traffic for own in sources)
    assert not bucket.uploads


def test_a_remote_zip_s_bytes_stay_with_the_workers(monkeypatch):
    """Its member is small enough to be fetched ahead, and too large to be copied in one piece."""
    objects.install(monkeypatch)
    model, source, out = ModelCluster(monkeypatch), objects.Bucket("in"), objects.Bucket("out")
    content = bytes(9 << 20) + np.random.default_rng(0).bytes(5000)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.bin", content)
    source.set("a.zip", file.getvalue())
    options = {"scheduler": "model", "open_archives": True, "shards": True}
    assert not compress(source.store, out.store, **options).failures
    assert content in out.tree()["shard-000000.tar"]
    assert file.getvalue()[-999:-949] not in b"".join(model.traffic)


def test_the_command_stands_in_where_workers_cannot_write(tmp_path, archives, dask):
    """Each process has a memory:// of its own."""
    dask.add_workers(1)
    url, options = f"memory://{tmp_path.name}", {"open_archives": True, **SHARDS}
    summary = compress(archives, url, scheduler=dask.address, **options)
    assert not summary.failures
    assert sum("cannot write to the destination" in own for own in summary.warnings) == 1
    compress(archives, tmp_path / "local", **options)
    store = open_store(url)
    found = {name: store.open(name).read() for name in store.listing("")[0]}
    assert outputs(found) == outputs(tree(tmp_path / "local"))


def test_a_job_s_own_timeout_is_raised(dask):
    def late():
        raise TimeoutError("no answer")

    dask.add_workers(1)
    with cluster.connect(dask.address) as own, pytest.raises(TimeoutError, match="no answer"):
        own.submit("late", late).result()


def test_no_workers_and_then_a_lost_scheduler(tmp_path, many, dask, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_WORKER_SECONDS", 1)
        with pytest.raises(CodecError, match="no workers"):
            compress(many, tmp_path / "out", scheduler=dask.address)
    dask.add_workers(1)
    monkeypatch.setattr(workers, "_LEAST_WINDOW", 4)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    with pytest.raises(CodecError, match=r"scheduler at .* was lost"):
        compress(many, tmp_path / "out", scheduler=dask.address, progress=Killer(dask.processes[0]))
    assert compress(many, tmp_path / "out").skipped >= 10


class Fatal(Wavelet):
    """Ends the process that meets an image 41 pixels high."""

    def _encode(self, worker, sources, measure):
        if any(len(source.pixels) == 41 for source in sources):
            os._exit(1)
        return super()._encode(worker, sources, measure)


def test_a_fatal_file_fails_alone(tmp_path, source, dask, layout):
    dask.add_workers(3)
    summary = compress(source, tmp_path / "out", Fatal(), scheduler=dask.address, **layout)
    assert (summary.files, list(summary.failures)) == (24, ["dogs/v1.1.png"])
    assert "worker" in summary.failures["dogs/v1.1.png"]
    assert list(verify(tmp_path / "out").failures) == ["dogs/v1.1.png"]
