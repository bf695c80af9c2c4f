"""Data sets at URLs: in moto's S3, in fsspec's memory, and over HTTP."""

import functools
import http.server
import json
import multiprocessing
import pickle
import signal
import sys
import threading
import time
import uuid

import numpy as np
import pytest
from typer.testing import CliRunner

import gpucodec
from gpucodec import Dataset, Loader, OptionError, cli, compress, decompress, verify
from gpucodec.dataset.names import MANIFEST
from gpucodec.storage import drivers, lease, open_store
from gpucodec.training import streaming
from tests.dataset.clusters import Cluster, Killer
from tests.dataset.test_zips import zipped
from tests.storage.servers import SECRET, Weather, bad_weather, new_bucket
from tests.support import assert_same, outputs, picture, python, saved, tree, write

FILES = {f"{'ab'[i % 2]}/{i} é+%.png": saved(picture(30 + i, 40, seed=i), "PNG") for i in range(24)}
FILES |= {"a/empty.txt": b"", "notes/big.bin": np.random.default_rng(0).bytes(700_000)}
SHARDS = {"shards": True, "shard_size": 12_000}


@pytest.fixture
def bucket(server):
    return new_bucket(server, {f"in/{name}": data for name, data in FILES.items()})


def objects(fs, url):
    return {key[len(url) - 4 :]: fs.cat_file(key) for key in fs.find(url)}


def local_run(tmp_path, layout):
    compress(write(tmp_path / "in", FILES), tmp_path / "out", **layout)
    return outputs(tree(tmp_path / "out"))


@pytest.mark.parametrize("layout", [{}, SHARDS], ids=["folder", "shards"])
def test_bucket_to_bucket_with_failing_requests(server, bucket, tmp_path, monkeypatch, layout):
    (url, fs), weather = bucket, Weather(monkeypatch.setattr, failing=0.1)
    remote = {"storage_options": server}
    assert not compress(f"{url}/in", f"{url}/out", **layout, **remote).failures
    stored = objects(fs, f"{url}/out")
    assert outputs(stored) == local_run(tmp_path, layout)
    assert SECRET.encode() not in stored[MANIFEST]
    assert not verify(f"{url}/out", f"{url}/in", **remote).failures
    assert not decompress(f"{url}/out", f"{url}/back", **remote).failures
    decompress(tmp_path / "out", tmp_path / "back")
    assert objects(fs, f"{url}/back") == tree(tmp_path / "back")

    weather.failing = 0
    weather.counts.clear()
    assert compress(f"{url}/in", f"{url}/out", **layout, **remote).skipped == len(FILES)
    assert (weather.counts["put"], objects(fs, f"{url}/out")) == (1, stored)  # The lease.
    fs.pipe_file(f"{url}/in/a/0 é+%.png", saved(changed := picture(9, 9) // 64, "PNG"))
    fs.rm_file(f"{url}/in/b/1 é+%.png")
    weather.failing = 0.1
    assert not compress(f"{url}/in", f"{url}/out", **layout, **remote).failures
    dataset = Dataset(f"{url}/out", **remote)
    assert (len(dataset), dataset[0].shape) == (24, changed.shape)
    assert not verify(f"{url}/out", **remote).failures


KILLED = """if True:
    import json, os, sys, itertools, gpucodec
    from gpucodec.storage import drivers
    from tests.storage.servers import bad_weather
    url, options, last = sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3])
    count = itertools.count(1)
    def dying(request):
        def call(*arguments):
            version = request(*arguments)
            if next(count) == last:
                os.kill(os.getpid(), 9)
            return version
        return call
    drivers.S3.put, drivers.S3.finish = dying(drivers.S3.put), dying(drivers.S3.finish)
    bad_weather(seed=last)
    gpucodec.compress(url + "/in", url + "/out", **options)
"""


@pytest.fixture(params=["alone", "dask"])
def dask(request, server, tmp_path):
    if request.param == "alone":
        yield None
        return
    with Cluster(tmp_path) as own:
        own.add_workers(2)
        own.client.run(bad_weather)
        yield own


@pytest.mark.parametrize("layout", [{}, SHARDS], ids=["folder", "shards"])
def test_kills_and_failing_requests(server, bucket, tmp_path, monkeypatch, dask, layout):
    """Each run follows the last at once, as it may on one host."""
    url, fs = bucket
    options = {"storage_options": server, "scheduler": dask and dask.address, **layout}
    for last in (1, 4, 5, 9) if layout else (1, 3, 5):
        done = python("-c", KILLED, url, json.dumps(options), str(last))
        assert done.returncode == -signal.SIGKILL, done.stderr
    weather = Weather(monkeypatch.setattr, failing=0.1)
    progress = dask and Killer(dask.processes[-1])
    summary = compress(f"{url}/in", f"{url}/out", progress=progress, **options)
    assert (summary.failures, summary.warnings) == ({}, [])
    assert summary.skipped or not layout
    assert outputs(objects(fs, f"{url}/out")) == local_run(tmp_path, layout)
    assert bool(weather.counts["finish"]) == bool(dask and layout)
    assert not weather.counts["add"]


def test_a_lease_keeps_others_out_until_it_ends(server, bucket, monkeypatch):
    url, fs = bucket
    run = functools.partial(compress, f"{url}/in", f"{url}/out", storage_options=server)
    with (
        open_store(f"{url}/out", server).writing(alone=True),
        pytest.raises(OptionError, match="another run"),
    ):
        run()
    for age, is_free in ((lease.SECONDS - 30, False), (lease.SECONDS + 1, True)):
        elsewhere = {"token": "0", "host": "far", "renewed": time.time() - age}
        fs.pipe_file(f"{url}/out/.gpucodec/lease", json.dumps(elsewhere).encode())
        if is_free:
            assert not run().failures
        else:
            with pytest.raises(OptionError, match="ends within"):
                run()


def test_a_writer_that_was_overtaken_changes_nothing(server, bucket, monkeypatch):
    (url, fs), store = bucket, open_store(f"{bucket[0]}/out", server)

    def put(name, meanwhile):
        with store.writing(alone=True):
            store.status(name)
            meanwhile()
            (staged := store.stage()).write(b"ours")
            store.put(name, staged)

    for theirs in (b"first", b"second"):
        with pytest.raises(OSError, match="changed by something else"):
            put(MANIFEST, functools.partial(fs.pipe_file, f"{url}/out/{MANIFEST}", theirs))
        assert objects(fs, f"{url}/out") == {MANIFEST: theirs}
    monkeypatch.setattr(lease, "SECONDS", 0.6)
    with pytest.raises(OSError, match="lost its lease"):
        put("a", lambda: (fs.pipe_file(f"{url}/out/.gpucodec/lease", b"{}"), time.sleep(0.5)))
    assert not fs.exists(f"{url}/out/a")


def test_a_long_listing_is_complete(server, monkeypatch):
    names = {f"{i:04}": b"" for i in range(2501)}
    url, _ = new_bucket(server, names | {"z/a": b"1"})
    weather = Weather(monkeypatch.setattr)
    assert open_store(url, server).listing("") == (list(names), ["z"])
    assert weather.counts == {"page": 3}


def test_a_failure_is_never_an_absence_and_tells_no_secret(server, bucket, monkeypatch):
    store = open_store(f"{bucket[0]}/in", server)
    assert (store.status("none"), store.status("a").kind) == (None, "folder")
    with pytest.raises(OSError, match="no bucket"):
        open_store("s3://not-there/x", server).status("")
    Weather(monkeypatch.setattr, failing=1)
    for call in (store.status, store.listing, lambda name: store.open(name).read()):
        with pytest.raises(OSError, match=r"\*\*\*") as caught:
            call("none")
        assert not isinstance(caught.value, FileNotFoundError)
        assert SECRET not in str(caught.getrepr(style="native"))


def test_reading_shards_takes_few_requests(server, tmp_path, monkeypatch):
    source = write(tmp_path / "in", {f"{i}.txt": b"%d" % i for i in range(400)})
    url, fs = new_bucket(server)
    remote, weather = {"storage_options": server}, Weather(monkeypatch.setattr)
    run = functools.partial(compress, source, url, shards=True, **remote)

    def requests_of(call):
        weather.counts.clear()
        assert not call().failures
        return weather.counts["get"]

    def stopped_at(name, data):
        with monkeypatch.context() as patch:
            put = drivers.S3.put
            patch.setattr(
                drivers.S3,
                "put",
                lambda s, key, *rest: put(s, key, *rest) if name not in key else 1 / 0,
            )
            (source / "0.txt").write_bytes(data)
            with pytest.raises(OSError, match="ZeroDivision"):
                run()

    stopped_at("shard-", b"")
    assert requests_of(run) < 40
    assert requests_of(lambda: verify(url, source, **remote)) < 40
    assert requests_of(lambda: decompress(url, tmp_path / "back", **remote)) < 40
    stopped_at(".done", b"new")
    assert requests_of(run) < 60  # It prunes the first shard.
    assert requests_of(lambda: run(shard_size=10**6, overwrite=True)) < 80  # It moves them all.
    assert [key.rpartition("/")[2] for key in fs.ls(url)] == [MANIFEST, "shard-000002.tar"]


def first_image(dataset):
    return dataset[0]


def test_dataset_and_loader(server, bucket, tmp_path, monkeypatch):
    url, _ = bucket
    compress(f"{url}/in", f"{url}/out", **SHARDS, storage_options=server)
    local_run(tmp_path, SHARDS)
    near, far = Dataset(tmp_path / "out"), Dataset(f"{url}/out", storage_options=server)
    list(map(assert_same, pickle.loads(pickle.dumps(far))[:], near[:]))
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(first_image, [far]).get(60), near[0])

    def samples(loader):
        return [(x.tobytes(), int(y)) for batch in loader for x, y in zip(*batch, strict=True)]

    monkeypatch.setattr(streaming, "MIXED", 2)
    weather, shards = Weather(monkeypatch.setattr), len(set(map(far._locator.path, range(24))))
    options = {"batch_size": 5, "size": 16}
    expected, loader = (
        samples(Loader(near, **options)),
        Loader(far, **options, cache=tmp_path / "cache"),
    )
    first = samples(loader)
    assert (sorted(first), weather.counts) == (sorted(expected), {"get": shards})
    assert (len(samples(loader)), weather.counts) == (24, {"get": shards})
    assert samples(Loader(far, **options, shuffle=False)) == samples(
        Loader(near, **options, shuffle=False)
    )

    weather.counts.clear()
    ranks = [Loader(far, **options, rank=rank, world_size=3) for rank in range(3)]
    assert sorted(own for rank in ranks for own in samples(rank)) == sorted(expected)
    assert weather.counts["get"] <= shards + 2

    weather.failing, loader = (
        0.1,
        Loader(far, **options, cache=tmp_path / "small", cache_size=20_000),
    )
    next(iter(loader))
    (resumed := Loader(far, **options)).load_state_dict(loader.state_dict())
    assert samples(resumed) == first[5:]
    with pytest.raises(OptionError, match="as many ranks"):
        ranks[0].load_state_dict(loader.state_dict())
    samples(loader)
    assert 0 < sum(map(len, tree(tmp_path / "small").values())) <= 20_000


def test_the_commands(server, bucket):
    flags = [f"--storage-option={name}={value}" for name, value in server.items()]
    url = bucket[0]

    def run(*line):
        done = CliRunner().invoke(cli.app, [*line, *flags, "--json"])
        assert done.exit_code == 0, done.exception
        return json.loads(done.stdout)

    assert run("compress", f"{url}/in", f"{url}/out")["files"] == len(FILES)
    assert run("verify", f"{url}/out", "--against", f"{url}/in")["files"] == len(FILES)
    assert len(run("info", f"{url}/out")) == 24
    run("compress", f"{url}/in/a/0 é+%.png", f"{url}/one.gpc")
    assert run("info", f"{url}/one.gpc")["shape"] == [30, 40, 3]
    assert run("decompress", f"{url}/one.gpc", f"{url}/one.png")["files"] == 1


@pytest.mark.parametrize("layout", [{}, SHARDS], ids=["folder", "shards"])
def test_any_other_file_system(tmp_path, layout):
    url, expected = f"memory://{uuid.uuid4().hex}", local_run(tmp_path, layout)
    for skipped in (0, len(FILES)):
        assert compress(tmp_path / "in", url, **layout).skipped == skipped
    store = open_store(url)
    assert {name: store.open(name).read() for name in expected} == expected
    assert not verify(url, f"file://{tmp_path}/in").failures


class Pages(http.server.SimpleHTTPRequestHandler):
    """It ignores ranges, and fails as often as it is told."""

    failures = 0

    def do_GET(self):
        if Pages.failures:
            Pages.failures -= 1
            return self.send_error(503)
        return super().do_GET()

    def log_message(self, *arguments):
        pass


def test_reading_over_http(tmp_path):
    local_run(tmp_path, SHARDS)
    handler = functools.partial(Pages, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as web:
        web.handle_error = lambda *_: None  # A reader hangs up once it has its range.
        threading.Thread(target=web.serve_forever, daemon=True).start()
        try:
            url, Pages.failures = f"http://me:{SECRET}@127.0.0.1:{web.server_port}", 3
            assert_same(Dataset(f"{url}/out")[5], Dataset(tmp_path / "out")[5])
            assert not verify(f"{url}/out", f"{url}/in").failures
            compress(f"{url}/in", tmp_path / "again", **SHARDS)
            assert outputs(again := tree(tmp_path / "again")) == outputs(tree(tmp_path / "out"))
            assert SECRET.encode() not in again[MANIFEST]
            with pytest.raises(OSError, match="reading only"):
                compress(tmp_path / "in", f"{url}/new")
            Pages.failures = 99
            with pytest.raises(OSError, match="503") as caught:
                Dataset(f"{url}/out")
            assert SECRET not in str(caught.value)
        finally:
            Pages.failures = 0
            web.shutdown()


def test_a_missing_driver_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    with pytest.raises(OptionError, match="pip install gcsfs"):
        gpucodec.Dataset("gs://bucket/x")
    with pytest.raises(OptionError, match="cannot be opened"):
        gpucodec.Dataset("nothing://bucket/x")


@pytest.mark.parametrize(("shuffle", "most"), [(None, 40), (0, 90)])
def test_zips_take_few_requests(server, tmp_path, monkeypatch, shuffle, most):
    zips = {f"{i}.zip": zipped({f"{j}.txt": b"%d" % (i * j) for j in range(40)}) for i in range(6)}
    (url, _), weather = new_bucket(server, zips), Weather(monkeypatch.setattr)
    options = {"shards": True, "shuffle": shuffle, "open_archives": True}
    assert compress(url, tmp_path / "a", storage_options=server, **options).files == 240
    assert weather.counts["get"] < most
    compress(write(tmp_path / "in", zips), tmp_path / "b", **options)
    assert outputs(tree(tmp_path / "a")) == outputs(tree(tmp_path / "b"))
