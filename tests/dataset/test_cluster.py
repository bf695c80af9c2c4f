"""Runs on a Dask cluster of this machine's own processes."""

import os
import subprocess
import sys

import distributed
import pytest

from gpucodec import CodecError, Wavelet, compress, verify
from gpucodec.dataset import cluster, planning
from tests.support import ROOT, picture, saved, tree


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.start("scheduler", "--port=0")
        self.client = distributed.Client(
            scheduler_file=folder / "scheduler.json", timeout=60, set_as_default=False
        )
        self.address = self.client.scheduler.address

    def start(self, *arguments):
        options = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        self.processes.append(
            subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "dask",
                    *arguments,
                    *options,
                    f"--scheduler-file={self.folder / 'scheduler.json'}",
                ],
                cwd=ROOT,
                stderr=subprocess.DEVNULL,
                env=os.environ
                | {
                    "DASK_TEMPORARY_DIRECTORY": str(self.folder),
                    "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"
                    if "fatal" in self.folder.name
                    else "3",
                },
            )
        )

    def add_workers(self, count):
        for _ in range(count):
            self.start("worker", "--nthreads=1", "--no-nanny")
        self.client.wait_for_workers(count, timeout=60)


@pytest.fixture
def dask(tmp_path):
    own = Cluster(tmp_path)
    yield own
    own.client.close(1)
    for process in own.processes:
        process.kill()
        process.wait()


class Killer:
    """Kills a process once ten files have been coded."""

    def __init__(self, process):
        self.process, self.count = process, 0

    def __call__(self, name, error):
        pass

    def advance(self):
        self.count += 1
        if self.count == 10:
            self.process.kill()


@pytest.fixture
def many(source, monkeypatch):
    monkeypatch.setattr(planning, "_TASK_FILES", 1)
    for i in range(80):
        (source / f"{i}.png").write_bytes(saved(picture(60, 60, seed=i), "PNG"))
    return source


def test_the_result_is_the_local_one_though_a_worker_dies(tmp_path, many, dask):
    dask.add_workers(2)
    for name, layout in (("folder", {}), ("shards", {"shards": True, "shard_size": 30_000})):
        progress = Killer(dask.processes[2])
        assert not compress(
            many, tmp_path / name, scheduler=dask.address, progress=progress, **layout
        ).failures
        compress(many, tmp_path / f"local-{name}", **layout)
        assert tree(tmp_path / name) == tree(tmp_path / f"local-{name}")


def test_no_workers_and_then_a_lost_scheduler(tmp_path, many, dask, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_WORKER_SECONDS", 1)
        with pytest.raises(CodecError, match="no workers"):
            compress(many, tmp_path / "out", scheduler=dask.address)
    dask.add_workers(1)
    monkeypatch.setattr(cluster, "_LEAST_WINDOW", 4)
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


def test_a_fatal_file_fails_alone(tmp_path, source, dask):
    dask.add_workers(3)
    summary = compress(source, tmp_path / "out", Fatal(), scheduler=dask.address)
    assert (summary.files, list(summary.failures)) == (24, ["dogs/v1.1.png"])
    assert "worker" in summary.failures["dogs/v1.1.png"]
    assert list(verify(tmp_path / "out").failures) == ["dogs/v1.1.png"]
