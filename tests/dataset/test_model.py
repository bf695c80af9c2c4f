"""Random histories of sources, settings and faults. What was reported as done is never lost."""

import io
import itertools
import random
import tarfile
from functools import cache

import numpy as np
import pytest

from gpucodec import CodecError, Jpeg, Lossless, Wavelet, compress, decode, verify
from gpucodec.dataset import index, planning, pruning
from gpucodec.dataset.contents import Contents
from gpucodec.dataset.names import MANIFEST
from gpucodec.dataset.outputs import files, samples
from gpucodec.dataset.transcode import Outcome
from gpucodec.storage.remote import RemoteStore
from gpucodec.storage.requests import Listing
from tests.dataset.clusters import ModelCluster
from tests.storage import objects
from tests.storage.memory import Killed, MemoryStore
from tests.storage.objects import Bucket, PlainBucket
from tests.support import saved

NAMES = [
    f"{folder}{stem}{suffix}"
    for folder in ("", "d/")
    for stem in ("a", "a-1", "b", "c")
    for suffix in (".png", ".txt", ".bmp", ".seg.png")
]
CODECS = [Wavelet(psnr=90), Lossless(), Jpeg(100)]
LAYOUTS = [{}, {"shards": True, "shard_size": 7000}, {"shards": True, "shard_size": 12000}]
FAULTS = ["kill", "fail", "fail late", "full", "interrupt", "read"]


@cache
def content(name, version):
    """Each version of an image is two flat blocks, which every codec keeps."""
    if name.endswith(".txt"):
        return str(version).encode()
    blocks = np.array([divmod(version, 256)], np.uint8).repeat(8, 0).repeat(8, 1)
    return saved(blocks, name[-3:])


def stored(out):
    """Each file's version, as a reader finds it."""
    found = {}
    for item in Contents(out.store, salvage=True).items():
        if "output" in item.record:
            assert item.name not in found
            data = item.read()
            found[item.name] = int(
                decode(data, "cpu", 1)[0, ::8] @ [256, 1] if item.is_image else data
            )
    return found


class History:
    def __init__(self, seed, place=MemoryStore, scheduler=None):
        self.rng, self.versions = random.Random(seed), itertools.count(1)
        self.source, self.out = place("source"), place("out")
        self.present = {}  # The version of each source.
        self.allowed = {}  # For each file that was reported: that version, and any offered since.
        self.done, self.scheduler = {}, scheduler
        self.options = {"codec": self.rng.choice(CODECS), **self.rng.choice(LAYOUTS)}

    def put(self, names):
        for name in names:
            self.present[name] = version = next(self.versions)
            self.source.set(name, content(name, version))
            self.allowed.get(name, set()).add(version)

    def delete_what_is_done(self, share=1):
        for name, version in list(self.present.items()):
            if self.done.get(name) == version and self.rng.random() < share:
                del self.present[name], self.source.objects[name]

    def report(self, name, error):
        if error is None:
            self.done[name], self.allowed[name] = self.present[name], {self.present[name]}

    def run(self, kind=None, steps=0, faulty=None):
        """Returns whether the fault came."""
        faulty = faulty or self.out
        faulty.arm(kind, steps)
        try:
            summary = compress(
                self.source.store,
                self.out.store,
                device="cpu",
                threads=1,
                progress=self.report,
                scheduler=self.scheduler,
                **self.options,
            )
            assert kind or not summary.failures
        except (Killed, KeyboardInterrupt, OSError, CodecError):
            assert kind
        came = faulty.steps > steps
        faulty.arm()
        return came

    def check_nothing_is_lost(self):
        try:
            found = stored(self.out)
        except CodecError as error:
            raise AssertionError(f"an output is lost: {error}") from error
        assert {n: found.get(n) for n, own in self.allowed.items() if found.get(n) not in own} == {}
        return found

    def settle(self):
        """One more run leaves each file there once, in its latest version, and nothing else."""
        self.run()
        found = self.check_nothing_is_lost()
        assert self.present.items() <= found.items()
        assert verify(self.out.store, threads=1, quick=self.rng.random() < 0.7).failures == {}
        outputs = {name: data for name, data in self.out.tree().items() if name != MANIFEST}
        if "shards" not in self.options:
            assert len(outputs) == len(found)
            return
        shards = [tarfile.TarFile(fileobj=io.BytesIO(data)).getnames() for data in outputs.values()]
        keys = [key for shard in shards for key, _ in itertools.groupby(shard, samples.key_of)]
        assert len(keys) == len(set(keys))
        assert len(found) == sum(map(len, shards)) == len({*itertools.chain(*shards)})

    def play(self):
        rng = self.rng
        for _ in range(5):
            self.put(rng.sample(NAMES, rng.choice([0, 1, 2, 6])))
            if rng.random() < 0.4:
                codec = rng.choice([self.options["codec"], *CODECS])
                self.options = {"codec": codec, **rng.choice(LAYOUTS), "overwrite": True}
            for _ in range(rng.choice([1, 1, 3])):
                kind = rng.choice(FAULTS)
                faulty = rng.choice([self.out, self.out, self.source]) if kind == "read" else None
                self.run(kind, rng.randrange(rng.choice([10, 40, 120])), faulty)
                self.delete_what_is_done(rng.choice([0, 0.5, 1]))
                if rng.random() < 0.5:
                    self.out.cut_power(rng)
                self.check_nothing_is_lost()
            if rng.random() < 0.7:
                self.settle()
                self.options.pop("overwrite", None)
                self.delete_what_is_done(rng.choice([0, 0.5, 1]))
                self.out.cut_power(rng)
        self.settle()


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch, tmp_path):
    objects.install(monkeypatch)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # Killed runs leave files there.
    monkeypatch.setattr(files, "BATCH_FILES", 3)
    monkeypatch.setattr(files, "_BATCH_SECONDS", 1e9)
    monkeypatch.setattr("gpucodec.dataset.sorting._HELD", 5)


@pytest.mark.parametrize("first", range(0, 240, 20))
def test_random_histories(first):
    for seed in range(first, first + 20):
        History(seed).play()


@pytest.mark.parametrize("place", [Bucket, PlainBucket])
@pytest.mark.parametrize("first", range(0, 60, 20))
def test_random_histories_in_an_object_store(first, place):
    for seed in range(first, first + 20):
        History(seed, place).play()


@pytest.mark.parametrize("place", [Bucket, PlainBucket])
@pytest.mark.parametrize("first", range(0, 40, 20))
def test_random_histories_on_a_cluster(first, place, monkeypatch):
    ModelCluster(monkeypatch)
    monkeypatch.setattr(planning, "_TASK_FILES", 2)
    for seed in range(first, first + 20):
        History(seed, place, "model").play()


@pytest.mark.parametrize("place", [MemoryStore, Bucket])
@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize(("before", "after"), [(0, 0), (2, 2), (0, 2), (2, 0), (1, 2)], ids=str)
def test_a_fault_at_every_step(before, after, kind, place):
    """A run that changes, adds and carries over, in each layout and from one to the other."""
    start = History(0, place)
    start.options = {"codec": Lossless(), **LAYOUTS[before]}
    start.put(["a.png", "a.txt", "b.png", "c.png"])
    start.settle()
    start.delete_what_is_done()
    start.put(["a.png", "d/a.png"])
    trees = []
    for steps in itertools.count():
        own = History(steps)
        own.source, own.out = start.source.copy(), start.out.copy()
        own.present, own.done = dict(start.present), dict(start.done)
        own.allowed = {name: set(versions) for name, versions in start.allowed.items()}
        own.options = {"codec": Lossless(), **LAYOUTS[after], "overwrite": before != after}
        came = own.run(kind, steps)
        own.out.cut_power(own.rng)
        own.check_nothing_is_lost()
        own.settle()
        trees.append(own.out.tree())
        if not came:
            break
    assert len(trees) > (20 if place is MemoryStore else 10)  # A request does several steps.
    if kind != "read":  # A file that failed once goes into a later shard.
        assert all(tree == trees[-1] for tree in trees)


def delete_before_committing(monkeypatch):
    commit = index.Index.commit

    def early(self, records, outputs):
        for record in records:
            self.store.delete(record.get("obsolete", ""))
        commit(self, records, outputs)

    monkeypatch.setattr(index.Index, "commit", early)


def delete_a_shard_before_its_copy_is_there(monkeypatch):
    put = MemoryStore.put
    monkeypatch.setattr(
        MemoryStore,
        "put",
        lambda s, name, own: (".tar" in name and s.delete(name), put(s, name, own)),
    )


def replace_before_flushing(monkeypatch):
    def put(self, name, staged):
        staged.close()
        self.publish(staged, name)
        self.flush()

    monkeypatch.setattr(MemoryStore, "put", put)


def take_an_unreadable_output_for_absent(monkeypatch):
    without_source = planning.Planner._without_source

    def forgetful(*arguments):
        try:
            return without_source(*arguments)
        except (OSError, CodecError):
            return Outcome(None)

    monkeypatch.setattr(planning.Planner, "_without_source", forgetful)


def leave_out_a_member_that_cannot_be_read(monkeypatch):
    replace = pruning._replace

    def readable(store, record):
        try:
            return pruning.members.is_intact(store, record)
        except CodecError:
            return False

    def careless(store, found, summary):
        live = [pair for pair in found.live if readable(store, pair[0])]
        return replace(store, found._replace(live=live), summary)

    monkeypatch.setattr(pruning, "_replace", careless)


@pytest.mark.parametrize(
    ("plant", "before", "after", "kind"),
    [
        (delete_before_committing, 0, 2, "kill"),
        (delete_a_shard_before_its_copy_is_there, 2, 2, "kill"),
        (replace_before_flushing, 2, 2, "kill"),
        (take_an_unreadable_output_for_absent, 0, 0, "read"),
        (leave_out_a_member_that_cannot_be_read, 2, 2, "read"),
    ],
)
def test_a_planted_violation_is_caught(monkeypatch, plant, before, after, kind):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=r"lost|\.(png|txt)"):
        test_a_fault_at_every_step(before, after, kind, MemoryStore)


def take_a_failed_listing_for_an_empty_one(monkeypatch):
    listed = RemoteStore._list

    def careless(self, folder):
        try:
            return listed(self, folder)
        except OSError:
            return Listing({}, set())

    monkeypatch.setattr(RemoteStore, "_list", careless)


@pytest.mark.parametrize(
    "plant", [delete_before_committing, take_a_failed_listing_for_an_empty_one]
)
def test_one_is_caught_in_an_object_store(monkeypatch, plant):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=r"lost|\.(png|txt|bmp)"):
        [test_random_histories_in_an_object_store(first, PlainBucket) for first in (0, 20, 40)]


@pytest.mark.parametrize("plant", [delete_before_committing, take_an_unreadable_output_for_absent])
def test_random_histories_catch_one_too(monkeypatch, plant):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=r"lost|\.(png|txt|bmp)"):
        list(map(test_random_histories, range(0, 240, 20)))
