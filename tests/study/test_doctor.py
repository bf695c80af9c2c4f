"""`doctor --full` passes on a sound device, and names what an unsound one gets wrong."""

import json

import pytest
from typer.testing import CliRunner

from gpucodec import cli, transforms
from gpucodec.backends.arrays import on_gpu
from gpucodec.backends.cuda import kernels
from gpucodec.study import device_checks

pytestmark = pytest.mark.gpu


def full_report():
    done = CliRunner().invoke(cli.app, ["doctor", "--full", "--json"])
    return done.exit_code, json.loads(done.stdout)


def only(monkeypatch, *names):
    chosen = [check for check in device_checks.checks() if check.name in names]
    monkeypatch.setattr(device_checks, "checks", lambda: chosen)


@pytest.fixture(autouse=True)
def _quick(machine, monkeypatch):
    monkeypatch.setattr(device_checks, "SIDE", 24)
    monkeypatch.setattr(machine, "both_orders", False)


def test_every_check_passes(machine, monkeypatch):
    machine.devices = 1
    monkeypatch.setattr(device_checks, "THREADS", 1)
    status, facts = full_report()
    assert (status, [name for name in facts if "FAILED" in name]) == (0, []), facts
    count = len(device_checks.checks())
    assert facts["cuda:0 in full"].startswith(f"{count} of {count} checks passed")


def test_faults_are_named_for_each_gpu(machine, monkeypatch):
    dct = transforms.dct
    monkeypatch.setattr(transforms, "dct", lambda x: dct(x) * (1.1 if on_gpu(x) else 1))
    only(monkeypatch, "dct", "idct", "crops")
    launch = kernels.launch

    def fail_on_the_second(name, *arguments):
        if "resample" in name and machine.device == 1:
            raise RuntimeError("it broke")
        launch(name, *arguments)

    monkeypatch.setattr("gpucodec.backends.cuda.stream.launch", fail_on_the_second)
    status, facts = full_report()
    assert status == 1
    assert {name for name in facts if "FAILED" in name} == {
        "cuda:0 FAILED dct",
        "cuda:1 FAILED dct",
        "cuda:1 FAILED crops",
    }
    assert facts["cuda:1 FAILED crops"] == "RuntimeError: it broke"


def test_no_gpu_is_no_pass(machine):
    machine.devices = 0
    status, facts = full_report()
    assert (status, facts["gpu"][:4]) == (1, "none")
