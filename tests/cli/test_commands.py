import json
import os
import pty
import resource
import signal
import subprocess
import sys

import pytest

import gpucodec
from gpucodec import cli
from tests.support import ROOT, command, picture, saved, tree


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.png").write_bytes(saved(picture(48, 64), "PNG"))
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["gpucodec", *arguments])
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call


def test_the_main_job(run, tmp_path):
    status, out, errors = run("compress", "in", "out", "--psnr", "35", "--json")
    summary = json.loads(out)
    assert (status, errors, summary["files"], summary["device"]) == (0, "", 1, "cpu")
    assert summary["bytes_out"] == (tmp_path / "out" / "a.png.gpc").stat().st_size
    assert run("decompress", "out", "back")[0] == run("verify", "out", "--against", "in")[0] == 0
    assert gpucodec.metrics.psnr(picture(48, 64), gpucodec.imread("back/a.png")) == pytest.approx(
        summary["lowest_psnr"], abs=1e-3
    )
    assert "48 x 64 x 3" in run("info", "out")[1]
    assert all(
        word in run("compress", "in", "out", "--psnr", "35")[1]
        for word in ("Files", "Bytes in", "Ratio", "lowest 35.0", "MP/s", "cpu", "1 done already")
    )


@pytest.mark.parametrize(
    ("options", "codec"),
    [
        ("--quality 60,30,30", "wavelet"),
        ("--bpp 1", "wavelet"),
        ("--codec lossless", "lossless"),
        ("--codec svd --set rank=2", "svd"),
        ("--codec haar --ratio 9", "pipeline"),
        ("--codec jpeg --quality 50 --set progressive=true", "jpeg"),
    ],
)
def test_one_file(run, options, codec):
    target = "a.jpg" if codec == "jpeg" else "a.gpc"
    assert run("compress", "in/a.png", target, *options.split())[0] == 0
    assert json.loads(run("info", target, "--json")[1])["codec"] == codec
    assert (
        run("decompress", target, "back.tif")[0]
        == run("verify", target, "--against", "in/a.png")[0]
        == 0
    )
    assert gpucodec.imread("back.tif").shape == (48, 64, 3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compress in out --psnr 40 --bpp 1", "not psnr and bpp"),
        ("compress in out --codec lossless --psnr 40", "lossless takes no options"),
        ("compress nowhere out", "does not exist"),
        ("compress in out --device tpu", "device must be"),
        ("compress in out --threads 0", "threads"),
        ("compress in out --shard-size big", "such as 500MB"),
        ("compress in out --quality high", "quality"),
        ("compress in/a.png a.jpg", "does not write"),
        ("compress in", "Missing argument"),
        ("verify nowhere", "does not exist"),
        ("study in --out out --methods nope", "method must be"),
    ],
)
def test_wrong_usage(run, tmp_path, line, cause):
    status, out, errors = run(*line.split())
    assert (status, out) == (2, "")
    assert cause in errors
    assert not (tmp_path / "out").exists()


def test_a_failure_is_named_as_plain_text(run, tmp_path):
    (tmp_path / "in" / os.fsdecode(b"[red]\x1b[2J\xff.png")).touch()
    status, out, errors = run("compress", "in", "out")
    assert (status, errors) == (1, "gpucodec: [red]\\x1b[2J\\xff.png: the file is empty\n")
    assert "1 failed" in out


@pytest.mark.gpu
def test_doctor_and_a_run_on_the_gpu(run):
    status, out, _ = run("doctor", "--json")
    assert (status, json.loads(out)["cuda:0"].endswith("self-check passed")) == (0, True)
    assert (
        json.loads(run("compress", "in", "out", "--device", "cuda", "--json")[1])["device"]
        == "cuda:0"
    )


def test_a_full_disk(run, tmp_path):
    done = command(
        "compress",
        tmp_path / "in",
        tmp_path / "out",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)),
    )
    assert (done.returncode, "the disk is full" in done.stderr, "Traceback" in done.stderr) == (
        1,
        True,
        False,
    )
    assert run("compress", "in", "out")[0] == 0


def test_a_terminal_gets_a_bar_and_ctrl_c_a_message(run, tmp_path):
    for i in range(1500):
        os.link(tmp_path / "in" / "a.png", tmp_path / "in" / f"{i}.png")
    ours, theirs = pty.openpty()
    arguments = [
        sys.executable,
        "-m",
        "gpucodec",
        "compress",
        tmp_path / "in",
        tmp_path / "out",
        "--codec=dct-quant",
    ]
    with subprocess.Popen(
        arguments,
        stderr=theirs,
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown = b""
        while b"/1501" not in shown or not list((tmp_path / "out").glob("*.gpc")):
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"run the same command again" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 130
    assert 1 < len(tree(tmp_path / "out")) < 1501
