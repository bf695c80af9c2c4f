"""Runs that are repeated, interrupted, and spread over a cluster."""

import errno
import shutil
import signal
import subprocess
import sys

import pytest

import gpucodec
from gpucodec import OptionError, Wavelet, compress, verify
from gpucodec.dataset.contents import Contents
from gpucodec.dataset.names import MANIFEST
from gpucodec.dataset.outputs import files, packing, writer
from gpucodec.storage import LocalStore
from gpucodec.storage.protocol import STATE
from tests.support import ROOT, picture, saved, tree


def outputs(folder):
    """Each source's stored bytes."""
    assert not verify(folder).failures
    return {item.name: item.read() for item in Contents(LocalStore(folder)).items()}


def test_a_second_run_does_only_what_is_needed(tmp_path, source, layout):
    compress(source, out := tmp_path / "out", **layout)
    written = {path: path.stat().st_ino for path in out.rglob("*.*") if path.name != MANIFEST}
    manifest = (out / MANIFEST).stat()
    assert compress(source, out, **layout).skipped == 24
    assert (out / MANIFEST).stat().st_mtime_ns == manifest.st_mtime_ns
    (source / "cats" / "v1.0.cls").touch()
    assert compress(source, out, **layout).skipped == 24
    assert {path: path.stat().st_ino for path in written} == written

    (source / "cats" / "v1.2.png").write_bytes(saved(picture(90, 90), "PNG"))
    (source / "cats" / "new.png").write_bytes(saved(picture(70, 70), "PNG"))
    assert compress(source, out, **layout).skipped == 23
    max(out.rglob("*.tar" if layout else "*.gpc")).unlink()
    assert 20 <= compress(source, out, **layout).skipped < 25
    compress(source, fresh := tmp_path / "fresh", threads=1, **layout)
    assert outputs(out) == outputs(fresh)
    assert layout or tree(out) == tree(fresh)


def test_an_output_outlives_its_source_and_its_damage(tmp_path, source, layout):
    compress(source, out := tmp_path / "out", **layout)
    (source / "cats" / "v1.0.png").unlink()
    (source / "cats" / "v1.2.png").write_bytes(b"damaged")
    (source / "cats" / "a.txt").write_bytes(bytes(3000))
    assert list(compress(source, out, **layout).failures) == ["cats/v1.2.png"]
    assert len(list(gpucodec.Dataset(out))) == 12


def test_other_settings_need_overwrite(tmp_path, source, layout):
    compress(source, out := tmp_path / "out", **layout)
    before = tree(out)
    for options in ({"codec": Wavelet(psnr=30)}, {"strip": True}, {"shards": not layout}):
        with pytest.raises(OptionError, match="other settings"):
            compress(source, out, **layout | options)
        assert tree(out) == before
    for number, options in enumerate(
        ({"codec": Wavelet(psnr=20)}, {"codec": gpucodec.Jpeg()}, {"shards": not layout})
    ):
        compress(source, out, overwrite=True, **layout | options)
        compress(source, tmp_path / str(number), **layout | options)
        assert outputs(out) == outputs(tmp_path / str(number))
        # Shards that replace others are numbered after them.
        assert list(tree(out).values())[1:] == list(tree(tmp_path / str(number)).values())[
            1:
        ] or not (layout and number < 2)
        assert (layout and number < 2) or tree(out) == tree(tmp_path / str(number))


def test_a_file_that_we_did_not_write_is_refused(tmp_path, source):
    (theirs := tmp_path / "out" / "cats" / "v1.0.cls").parent.mkdir(parents=True)
    theirs.write_text("precious")
    for _ in range(2):
        assert "did not write" in compress(source, tmp_path / "out").failures["cats/v1.0.cls"]
        assert theirs.read_text() == "precious"
    assert not compress(source, tmp_path / "out", overwrite=True).failures
    (shard := tmp_path / "shard-000000.tar").write_text("precious")
    shutil.move(shard, (tmp_path / "shards").mkdir() or tmp_path / "shards")
    with pytest.raises(OptionError, match="did not write"):
        compress(source, tmp_path / "shards", shards=True)
    assert (tmp_path / "shards" / shard.name).read_text() == "precious"


def test_two_runs_at_once_are_refused(tmp_path, source):
    def start_another(name, error):
        with pytest.raises(OptionError, match="another run"):
            compress(source, tmp_path / "out")

    assert compress(source, tmp_path / "out", progress=start_another).files == 24


@pytest.mark.parametrize(
    "fault", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()], ids=repr
)
def test_a_full_disk_or_an_interrupt_can_be_resumed(tmp_path, source, layout, monkeypatch, fault):
    write, budget = writer.write_content, iter(range(15))

    def write_until_fault(*arguments):
        if next(budget, None) is None:
            raise fault
        return write(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(packing if layout else files, "write_content", write_until_fault)
        with pytest.raises(type(fault)):
            compress(source, tmp_path / "out", threads=1, **layout)
    assert "did not finish" in verify(tmp_path / "out").failures[MANIFEST]
    assert compress(source, tmp_path / "out", **layout).skipped >= 8
    compress(source, tmp_path / "fresh", **layout)
    assert tree(tmp_path / "out") == tree(tmp_path / "fresh")


KILLED_RUNS = """
import os, random, signal, sys
import gpucodec
gpucodec.compress
source, out, layout, rng = sys.argv[1], sys.argv[2], eval(sys.argv[3]), random.Random(0)
for line in sys.stdin:
    steps = rng.randrange(int(line))
    if os.fork() == 0:
        def count(event, arguments):
            global steps
            steps -= event in ("open", "os.rename", "os.remove", "os.mkdir")
            if steps < 0 and event != "os.kill":
                os.kill(os.getpid(), signal.SIGKILL)
        sys.addaudithook(count)
        gpucodec.compress(source, out, device="cpu", **layout)
        os._exit(0)
    print(os.wait()[1], flush=True)
"""


def test_killed_at_random_moments(tmp_path, source, layout):
    """A run is killed just before a random one of its file operations, and the next goes on from
    there.
    """
    out, kills, states = tmp_path / "out", 0, []
    with subprocess.Popen(
        [sys.executable, "-c", KILLED_RUNS, source, out, repr(layout)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=ROOT,
    ) as runs:
        for attempt in range(12):
            if attempt % 2:  # The outputs there now must change.
                (source / "cats" / "v1.0.png").write_bytes(
                    saved(picture(30 + 5 * attempt, 60), "PNG")
                )
            else:
                shutil.rmtree(out, ignore_errors=True)
            fresh = tmp_path / f"fresh{attempt}"
            if out.exists():
                shutil.copytree(out, fresh)
            compress(source, fresh, **layout)
            states.append(tree(fresh))
            for _ in range(6):
                print(40 + 5 * attempt, file=runs.stdin, flush=True)
                kills += int(runs.stdout.readline()) == signal.SIGKILL
                found = {
                    name: data
                    for name, data in tree(out).items()
                    if not name.startswith((STATE, MANIFEST))
                }
                assert all(
                    any(state.get(name) == data for state in states[-2:])
                    for name, data in found.items()
                )
            compress(source, out, **layout)
            assert tree(out) == states[-1]
        runs.stdin.close()
    assert kills >= 20


def test_verify_names_what_is_wrong(tmp_path, source, layout):
    compress(source, out := tmp_path / "out", **layout)
    assert 40 <= verify(out, source).lowest_psnr < 40.3
    first, *_, last = sorted(out.rglob("*.tar" if layout else "*.gpc"))
    data = bytearray(first.read_bytes())
    data[data.index(b"\x89GPC") + 50] ^= 1
    first.write_bytes(data)
    last.unlink()
    failures = verify(out).failures
    assert "damaged" in failures["cats/v1.0.png"]
    assert "missing" in failures["dogs/v1.9.png"]
    (source / "cats" / "v1.4.png").write_bytes(saved(picture(9, 9), "PNG"))
    (source / "extra.png").write_bytes(b"")
    assert verify(out, source).failures.keys() - failures.keys() == {"cats/v1.4.png", "extra.png"}


def test_a_manifest_of_a_later_version_is_refused(tmp_path, source):
    compress(source, out := tmp_path / "out")
    (out / MANIFEST).write_text('{"gpucodec_manifest": 3}\n')
    before = tree(out)
    for call in (lambda: gpucodec.Dataset(out), lambda: compress(source, out, overwrite=True)):
        with pytest.raises(gpucodec.CodecError, match="version 3"):
            call()
    assert tree(out) == before


def test_a_manifest_saved_by_an_editor_is_read(tmp_path, source):
    compress(source, out := tmp_path / "out")
    (out / MANIFEST).write_bytes(
        b"\xef\xbb\xbf" + (out / MANIFEST).read_bytes().replace(b"\n", b"\r\n") + b"\r\n"
    )
    assert compress(source, out).skipped == 24
