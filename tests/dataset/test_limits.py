"""What is small on disk and large in memory or time gets flat cost, or a clear refusal."""

import json
import os
import resource
import struct
import subprocess
import zipfile

import numpy as np
import pytest

import gpucodec
from gpucodec import stages
from gpucodec.backends.threads import cpu_quota
from gpucodec.codecs import container
from gpucodec.codecs.deflate import deflate
from gpucodec.codecs.pipeline.recipe import DICTIONARY
from gpucodec.fields import join_parts, sized, varint
from tests.support import command, picture, saved, write


def capped(*arguments):
    """The command, with 1 GB of memory and 100 s of processor time."""

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (100, 100))

    done = command(
        *arguments, "--threads=1", preexec_fn=cap, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    )
    assert done.returncode in (0, 1)
    assert "Traceback" not in done.stderr
    assert "not enough memory" not in done.stderr
    return done


def test_many_files_of_one_stem(tmp_path):
    write(tmp_path / "in", {f"data.{n:05}": b"%d" % n for n in range(6000)} | {"data.txt.0": b""})
    assert (
        capped("compress", tmp_path / "in", tmp_path / "out", "--shard-size=100kB").returncode == 0
    )
    assert max(path.stat().st_size for path in (tmp_path / "out").glob("*.tar")) <= 100_000
    assert gpucodec.verify(tmp_path / "out", tmp_path / "in").failures == {}


@pytest.mark.parametrize(
    "method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2], ids=["deflate", "bzip2"]
)
def test_a_zip_member_of_a_gigabyte(tmp_path, method):
    with zipfile.ZipFile(
        tmp_path / "in.zip", "w", method, compresslevel=1 + 4 * (method == 8)
    ) as packed:
        with packed.open("bomb.png", "w") as member:
            member.write(saved(picture(9, 9), "PNG"))
            for _ in range(260):
                member.write(bytes(1 << 22))
        packed.writestr("fine.png", saved(picture(9, 9), "PNG"))
    assert (
        "bomb.png: the archive's member would take 1,090 MB"
        in capped("compress", tmp_path / "in.zip", tmp_path / "out").stderr
    )
    assert gpucodec.Dataset(tmp_path / "out").names == ["fine.png"]


def test_a_gif_of_many_frames(tmp_path):
    frame = b"," + struct.pack("<4HB", 0, 0, 1, 1, 0) + b"\2\2\x44\1\0"
    gif = (
        b"GIF89a"
        + struct.pack("<2H3B", 1000, 1000, 128, 0, 0)
        + b"\0\0\0\xff\0\0"
        + 900 * frame
        + b";"
    )
    done = capped("compress", write(tmp_path / "in", {"a.gif": gif}), tmp_path / "out")
    assert "the frames would take 3,600 MB" in done.stderr


def test_a_jpeg_of_a_thousand_scans(tmp_path):
    jpeg = saved(np.zeros((4096, 4096), np.uint8), "JPEG", progressive=True)
    last = jpeg[jpeg.rindex(b"\xff\xda") : -2]
    write(tmp_path / "in", {"a.jpg": jpeg[:-2] + 994 * last + jpeg[-2:]})
    for codec in ("wavelet", "lossless"):
        assert (
            "1,000 scans"
            in capped("compress", tmp_path / "in", tmp_path / codec, f"--codec={codec}").stderr
        )


def recipe(shape, *chain, side=b"", claimed=None):
    channels = shape[2]
    described = [
        [name, fields, [[plane, arrays]] * channels] for name, fields, plane, arrays in chain
    ]
    text = json.dumps(described).encode() + b"\n" + side
    zeros = gpucodec.entropy.RunLength().encode(np.zeros(np.prod(chain[-1][2]), np.int8))
    payload = [
        varint(claimed or len(text)),
        sized(deflate(text, DICTIONARY)),
        *join_parts([zeros] * channels),
    ]
    return container.pack("pipeline", container.Header(shape, np.dtype("u1"), {}), payload)


def ending(plane):
    return ("Quantize", {"step": 1}, plane, {}), ("Code", {"coder": "run-length"}, plane, {})


RECIPES = {
    "padding": recipe((1, 1, 256), ("Dct", {"block": 1024}, [1, 1], {}), *ending([2048, 2048])),
    "matrix": recipe((1, 8192, 1), ("Dct", {"block": None}, [1, 8192], {}), *ending([1, 8192])),
    "text": recipe((1, 1, 1), *ending([1, 1]), claimed=1 << 32),
    "vectors": recipe(
        (50_000, 1, 1),
        ("LowRank", {"rank": 1}, [50_000, 1], {"values": ["f4", [1]]}),
        *ending([1, 1_000_000]),
        side=b"\0\0\x80?",
    ),
    "components": recipe(
        (1, 1, 1),
        (
            "Klt",
            {"components": 1, "block": 32},
            [1, 1],
            {"basis": ["i1", [1, 1024]], "mean": ["i1", [1024]]},
        ),
        *ending([1, 4_000_000]),
        side=b"\1" * 2048,
    ),
}


def test_pipeline_recipes(tmp_path):
    write(tmp_path, {f"{name}.gpc": data for name, data in RECIPES.items()})
    failures = json.loads(capped("verify", tmp_path, "--json").stdout)["failures"]
    assert {
        f["name"]: "would take" in f["error"] or "do not fit" in f["error"] for f in failures
    } == dict.fromkeys(RECIPES, True)


def test_an_honest_pipeline_is_not_refused():
    for shape, stage in (((3, 3, 3), stages.Dct(1024)), ((700, 900, 1), stages.Dct(None))):
        assert (
            gpucodec.decode(
                gpucodec.encode(picture(*shape), gpucodec.Pipeline(stage), "cpu"), "cpu"
            ).shape
            == shape
        )


@pytest.mark.parametrize("layout", [[], ["--shards"]], ids=["folder", "shards"])
def test_folders_1200_deep(tmp_path, layout):
    deep = str(tmp_path / "in")
    try:
        for _ in range(1200):
            os.mkdir(deep)
            deep += "/d"
        with open(deep + ".png", "wb") as file:
            file.write(saved(picture(9, 9), "PNG"))
        assert capped("compress", tmp_path / "in", tmp_path / "out", *layout).returncode == 0
        assert capped("decompress", tmp_path / "out", tmp_path / "back").returncode == 0
        assert gpucodec.imread(deep.replace("/in/", "/back/") + ".png").shape == (9, 9, 3)
    finally:  # Python's own removal would run out of stack.
        subprocess.run(["rm", "-rf", *tmp_path.iterdir()], check=True)


@pytest.mark.parametrize("how", ["closed", "full", "pipe"])
def test_an_output_stream_that_cannot_be_written(tmp_path, source, how):
    def spoil():
        if how == "closed":
            return os.close(1)
        reader, writer = os.pipe()
        os.close(reader)
        return os.dup2(writer if how == "pipe" else os.open("/dev/full", os.O_WRONLY), 1)

    for arguments in (("compress", source, tmp_path / "out"), ("info", tmp_path / "out", "--json")):
        done = command(*arguments, preexec_fn=spoil)
        assert (done.returncode, done.stderr.count("\n"), "standard output" in done.stderr) == (
            1,
            1,
            True,
        )
    assert not gpucodec.verify(tmp_path / "out", source).failures


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"proc/self/cgroup": b"0::/\n", "sys/fs/cgroup/cpu.max": b"150000 100000\n"}, 2),
        ({"proc/self/cgroup": b"0::/\n", "sys/fs/cgroup/cpu.max": b"max 100000\n"}, None),
        (
            {
                "proc/self/cgroup": b"0::/a/b\n",
                "sys/fs/cgroup/a/cpu.max": b"300000 100000",
                "sys/fs/cgroup/a/b/cpu.max": b"800000 100000",
            },
            3,
        ),
        (
            {
                "proc/self/cgroup": b"5:memory:/x\n4:cpu,cpuacct:/docker/x\n",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": b"50000",
                "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": b"100000",
            },
            1,
        ),
        (
            {
                "proc/self/cgroup": b"4:cpu:/\n",
                "sys/fs/cgroup/cpu/cpu.cfs_quota_us": b"-1",
                "sys/fs/cgroup/cpu/cpu.cfs_period_us": b"100000",
            },
            None,
        ),
        ({}, None),
    ],
)
def test_a_containers_quota(tmp_path, files, cores):
    assert cpu_quota(write(tmp_path, files)) == cores


def test_the_default_threads_keep_to_the_quota(monkeypatch):
    monkeypatch.setattr("gpucodec.backends.threads.cpu_quota", lambda: 1)
    assert (
        gpucodec.backends.threads.thread_count(None),
        gpucodec.backends.threads.thread_count(5),
    ) == (1, 5)
