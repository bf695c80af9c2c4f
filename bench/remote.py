"""Data sets where they live: behind a slow network, on a cluster, and in archives."""

import importlib
import itertools
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import numpy as np

import gpucodec
from bench import harness as h
from bench import release1
from gpucodec.storage import drivers
from gpucodec.typing import Array

_DELAY, _JPEGS, _FOLDER = 0.03, 1920, 480
_ARCHIVE_SAMPLES = 960
_PEAK = """
import re, sys, gpucodec
source, out, count = sys.argv[1:]
summary = gpucodec.compress(source, out, shards=True, open_archives=True, device="cpu")
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
assert not summary.failures
assert gpucodec.Dataset(out).labels.tolist() == [i % 10 for i in range(int(count))]
print(int(peak) // 1000)
"""


def _named(files: Sequence[bytes], count: int, suffix: str) -> dict[str, bytes]:
    return {f"{i // _FOLDER}/{i}{suffix}": files[i % len(files)] for i in range(count)}


def _slowed(what: str, weather: Any, call: Callable[[], Any], count: int) -> None:
    def delayed(seconds: float) -> None:
        weather.delay = seconds
        call()
        weather.delay = 0

    slow, quick = h.race(partial(delayed, _DELAY), partial(delayed, 0), rounds=2)
    rates = f"{count / slow:.0f} against {count / quick:.0f} images/s"
    h.report(f"  {what}", f"{quick / slow:.0%} of its speed ({rates})")


def _latency(url: str, options: dict[str, str], weather: Any) -> None:
    places = (f"{url}/out{number}" for number in itertools.count())

    def compress(shards: bool, place: str = "") -> None:
        summary = gpucodec.compress(
            f"{url}/in", place or next(places), shards=shards, device="cpu", storage_options=options
        )
        assert summary.files == _JPEGS
        assert not summary.failures

    for shards in (True, False):
        layout, place = "shards" if shards else "a folder", next(places)
        _slowed(f"compress to {layout}", weather, partial(compress, shards), _JPEGS)
        compress(shards, place)
        loader = gpucodec.Loader(place, 64, device="cpu", storage_options=options)
        _slowed(f"a Loader's epoch from {layout}", weather, partial(deque, loader, 0), _JPEGS)


def _in_memory(patch: Any, files: dict[str, bytes]) -> Any:
    """Make model:// a store whose requests cost only the `delay` of what is returned.

    moto spends longer on a request than gpucodec does on a file, which hides a delay.
    """
    objects = importlib.import_module("tests.storage.objects")
    bucket, weather = objects.Bucket(""), SimpleNamespace(delay=0)
    for name, data in files.items():
        bucket.set(name, data)

    def step(changes: bool) -> Any:
        if weather.delay:
            time.sleep(weather.delay)
        return bucket.lock

    bucket.step = step
    patch.setattr(objects, "_PAGE", 1000)
    patch.setattr(drivers, "connect", lambda url, options: (bucket, url.split("/", 3)[3]))
    return weather


def _command_cost(what: str, cluster: Any, source: Any, out: Any, **options: Any) -> None:
    """Processor time, less what each process spends on Dask's heartbeats while it has no work."""

    def spent(call: Callable[[], Any]) -> tuple[Array, float, Any]:
        process = importlib.import_module("psutil").Process
        processes = [process(), *(process(own.pid) for own in cluster.processes)]
        before, started = [sum(own.cpu_times()[:2]) for own in processes], time.perf_counter()
        result = call()
        after = [sum(own.cpu_times()[:2]) for own in processes]
        return np.subtract(after, before), time.perf_counter() - started, result

    idle, pause, _ = spent(partial(time.sleep, 5))
    options |= {"device": "cpu", "scheduler": cluster.address}
    busy, seconds, summary = spent(partial(gpucodec.compress, source, out, **options))
    assert not summary.failures
    assert not any("Dask" in warning for warning in summary.warnings)
    command, scheduler, worker = 1000 * (busy - idle * seconds / pause) / summary.files
    costs = f"{command:.2f}, {scheduler:.2f} and {worker:.2f}"
    h.report(f"  {what}", f"{costs}: enough for {worker / max(command, scheduler):.0f} workers")


def _cluster(data: Path, folder: Path, url: str, options: dict[str, str]) -> None:
    images = h.photographs(data / "kodak")
    thumbnails = [h.saved(own, "PNG") for own in h.thumbnails(images)]
    sets = {
        "10,000 thumbnails": _named(thumbnails, 10_000, ".png"),
        "100,000 thumbnails": _named(thumbnails, 100_000, ".png"),
        "web JPEGs": _named(h.web_jpegs(images), 4 * _JPEGS, ".jpg"),
        "Kodak PNGs": _named([h.saved(own, "PNG") for own in images], _JPEGS, ".png"),
    }
    print("Milliseconds a file in the command, the Dask scheduler and a worker")
    with importlib.import_module("tests.dataset.clusters").Cluster(folder) as cluster:
        cluster.add_workers(1)
        source, out = folder / "in", folder / "out"
        for name, files in sets.items():
            importlib.import_module("tests.support").write(source, files)
            for shards in (True, False)[: 1 + (name == "web JPEGs")]:
                what = f"{name}, to {'shards' if shards else 'a folder'}"
                _command_cost(what, cluster, source, out, shards=shards)
                shutil.rmtree(out)
            shutil.rmtree(source)
        _command_cost(
            "web JPEGs, in S3",
            cluster,
            f"{url}/in",
            f"{url}/dask",
            shards=True,
            storage_options=options,
        )


def _write_tar(path: Path, jpegs: Sequence[bytes]) -> None:
    with importlib.import_module("webdataset").TarWriter(str(path)) as sink:
        for i, data in enumerate(jpegs):
            sink.write({"__key__": f"{i:06}", "jpg": data, "cls": i % 10})


def _write_parquet(path: Path, jpegs: Sequence[bytes]) -> None:
    datasets = importlib.import_module("datasets")
    datasets.disable_progress_bars()
    kinds = datasets.Features({"image": datasets.Image(), "label": datasets.ClassLabel(10)})
    rows = {
        "image": [{"bytes": own} for own in jpegs],
        "label": [i % 10 for i in range(len(jpegs))],
    }
    datasets.Dataset.from_dict(rows, kinds).to_parquet(path)


def _archives(folder: Path, jpegs: Sequence[bytes]) -> None:
    samples = list(_named(jpegs, _ARCHIVE_SAMPLES, "").values())
    source, out = folder / "archives", folder / "out"
    for suffix, write in (("tar", _write_tar), ("tar.gz", _write_tar), ("parquet", _write_parquet)):
        source.mkdir()
        write(first := source / f"00.{suffix}", samples)
        peaks = []
        for count in (4, 12, 36):
            for number in range(len(os.listdir(source)), count):
                os.link(first, source / f"{number:02}.{suffix}")
            peak = release1.run(_PEAK, source, out, count * len(samples), old=False).strip()
            peaks.append(f"{peak} MB for {count * first.stat().st_size / 1e9:.1f} GB")
            shutil.rmtree(out)
        h.report(f"Peak memory, web JPEGs in .{suffix} files", ", ".join(peaks))
        shutil.rmtree(source)


def main(data: Path) -> None:
    servers = importlib.import_module("tests.storage.servers")
    jpegs = h.web_jpegs(h.photographs(data / "kodak"))
    files = {f"in/{name}": own for name, own in _named(jpegs, _JPEGS, ".jpg").items()}
    with (
        mock.patch.dict(os.environ, servers.ENVIRONMENT | {"HF_HUB_OFFLINE": "1"}),
        importlib.import_module("pytest").MonkeyPatch.context() as patch,
        servers.s3_server() as options,
        tempfile.TemporaryDirectory() as folder,
    ):
        weather, url = servers.Weather(patch.setattr), servers.new_bucket(options, files)[0]
        print(f"Web JPEGs in moto's S3, with {1000 * _DELAY:.0f} ms added to each request")
        _latency(url, options, weather)
        _cluster(data, Path(folder), url, options)
        print("Web JPEGs, with that delay, in a store that takes no other time")
        _latency("model://bucket", {}, _in_memory(patch, files))
        _archives(Path(folder), jpegs)
