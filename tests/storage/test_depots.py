"""One process leaves an object, and another gives it its name."""

import pickle
import uuid

import numpy as np
import pytest

from gpucodec.dataset import sources
from gpucodec.storage import drivers, open_store
from tests.storage.servers import Weather, new_bucket

DATA = np.random.default_rng(0).bytes(11 << 20)


@pytest.fixture(params=["local", "memory", "s3"])
def store(request, tmp_path, monkeypatch):
    monkeypatch.setattr(drivers.S3, "part_size", 5 << 20)
    if request.param != "s3":
        return open_store(tmp_path if request.param == "local" else f"memory://{uuid.uuid4().hex}")
    options = request.getfixturevalue("server")
    url = new_bucket(options)[0]
    Weather(monkeypatch.setattr, failing=0.3)
    return open_store(url, options)


def sent(value):
    return pickle.loads(pickle.dumps(value))


def parked(depot, name, data):
    with depot.new_file() as file:
        file.write_bytes(data)
        return sent(depot.park(file, name))


def test_only_what_is_published_remains(store):
    reader = sent(store)
    with store.writing(alone=True):
        depot = sent(store.depot())
        objects = {name: parked(depot, name, data) for name, data in (("a", DATA), ("b", b"b"))}
        parked(depot, "c", b"never published")
        with depot.new_file() as file:
            file.write_bytes(b"for all to read")
            kept = depot.keep(file)
        assert sent(depot.store).read(kept, 4, 3) == b"all"
        assert reader.listing("")[0] == []
        for name, own in objects.items():
            store.publish(own, name)
        store.flush()
    assert [entry.name for entry in sources.entries(reader)] == ["a", "b"]
    assert reader.open("a").read() == DATA


def test_a_helper_that_outlives_its_run_replaces_nothing_and_is_swept_up(server):
    url, fs = new_bucket(server, {"a": b"the only copy"})
    store = open_store(url, server)
    with store.writing(alone=True):
        depot = sent(store.depot())
    parked(depot, "a", b"late")
    assert len(fs.list_multipart_uploads(url[5:])) == 1
    with store.writing(alone=True):
        assert fs.list_multipart_uploads(url[5:]) == []
    assert fs.cat(fs.find(url)) == {f"{url[5:]}/a": b"the only copy"}


def test_an_upload_does_not_replace_what_has_come_since(server):
    url, fs = new_bucket(server)
    store = open_store(url, server)

    def publish():
        with store.writing(alone=True):
            own = parked(store.depot(), "a", b"ours")
            assert store.status("a") is None
            fs.pipe_file(f"{url}/a", b"theirs")
            store.publish(own, "a")

    with pytest.raises(OSError, match="changed by something else"):
        publish()
    assert (fs.cat_file(f"{url}/a"), fs.list_multipart_uploads(url[5:])) == (b"theirs", [])
