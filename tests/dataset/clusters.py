"""A Dask cluster of this machine's own processes; and a model of one, within this process."""

import contextlib
import os
import pickle
import random
import subprocess
import sys

import distributed

from gpucodec.dataset import cluster
from tests.support import ROOT


class Cluster:
    """Its processes end with the context."""

    def __init__(self, folder, allowed_failures=3):
        self.folder, self.processes, self.allowed_failures = folder, [], allowed_failures
        self.start("scheduler", "--port=0")
        self.client = distributed.Client(
            scheduler_file=folder / "scheduler.json", timeout=60, set_as_default=False
        )
        self.address = self.client.scheduler.address

    def start(self, *arguments):
        options = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        options += (f"--scheduler-file={self.folder / 'scheduler.json'}",)
        settings = {
            "DASK_TEMPORARY_DIRECTORY": str(self.folder),
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": str(self.allowed_failures),
            "TMPDIR": str(self.folder),
        }
        command = [sys.executable, "-m", "dask", *arguments, *options]
        self.processes.append(
            subprocess.Popen(
                command, cwd=ROOT, stderr=subprocess.DEVNULL, env=os.environ | settings
            )
        )

    def add_workers(self, count, threads=1):
        for _ in range(count):
            self.start("worker", f"--nthreads={threads}", "--no-nanny")
        alive = sum(process.poll() is None for process in self.processes[1:])
        self.client.wait_for_workers(alive, timeout=60)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.client.close(1)
        for process in self.processes:
            process.kill()
            process.wait()


class Killer:
    """A run's `progress`, which kills a process once ten files have been coded."""

    def __init__(self, process):
        self.process, self.count = process, 0

    def __call__(self, name, error):
        pass

    def advance(self):
        self.count += 1
        if self.count == 10:
            self.process.kill()


class ModelCluster:
    """A job runs as it is submitted or as it is awaited, and may run again, as after a death.

    `traffic` has all that went between the command and the workers.
    """

    def __init__(self, monkeypatch):
        self.rng, self.traffic = random.Random(0), []
        monkeypatch.setattr(cluster, "connect", lambda address: contextlib.nullcontext(self))

    def threads(self):
        return 1

    def submit(self, name, call, inputs=(), priority=0):
        self.traffic.append(pickle.dumps(call))
        job = _ModelJob(self, self.traffic[-1], inputs)
        if self.rng.random() < 0.5:
            job.run()
        return job


class _ModelJob:
    def __init__(self, cluster, call, inputs):
        self._cluster, self._call, self._inputs = cluster, call, inputs
        self._value = self._error = None

    def run(self):
        try:
            self._value = pickle.loads(self._call)(*(job.value() for job in self._inputs))
        except Exception as error:
            self._error = error

    def value(self):
        if not self.done() or self._cluster.rng.random() < 0.1:
            self.run()
        if self._error:
            raise self._error
        return self._value

    def done(self):
        return self._value is not None or self._error is not None

    def result(self):
        self._cluster.traffic.append(pickle.dumps(self.value()))
        return pickle.loads(self._cluster.traffic[-1])
