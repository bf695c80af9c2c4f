import importlib
import os

import pytest

from tests import support
from tests.support import picture, saved

support.use_other_build()
EMULATED = bool(os.environ.get("GPUCODEC_TEST_EMULATE")) or not support.has_gpu()
if EMULATED:
    importlib.import_module("tests.emulator.stand_in").install()
else:
    importlib.import_module("cupy")


def pytest_report_header():
    return f"CUDA back end: {'emulated' if EMULATED else 'on a real GPU'}"


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def device(request):
    return request.param


@pytest.fixture
def real_data():
    if not support.DATA.is_dir():
        pytest.skip(
            f"the test images are not in {support.DATA}; GPUCODEC_TEST_DATA names their folder"
        )
    return support.DATA


@pytest.fixture(scope="session")
def generated_data(tmp_path_factory):
    return importlib.import_module("tests.generated_data").write(tmp_path_factory.mktemp("data"))


@pytest.fixture(params=["generated", "real"])
def data(request):
    """A folder of images: small ones made here, and then the real ones if they are present."""
    return request.getfixturevalue(f"{request.param}_data")


@pytest.fixture(scope="session")
def photo():
    return importlib.import_module("skimage.data").astronaut()


@pytest.fixture(autouse=True)
def _small_emulator():
    """Every launch compares all device memory, so one test's pool must not slow the next."""
    yield
    if EMULATED:
        importlib.import_module("tests.emulator.arrays").machine.release()


@pytest.fixture
def machine(monkeypatch):
    """The emulated GPU, already checked. Changes to it and to what is known of it are undone."""
    if not EMULATED:
        pytest.skip("this needs the stand-in's counters; set GPUCODEC_TEST_EMULATE=1")
    from gpucodec import api
    from gpucodec.backends.cuda import devices, kernels
    from tests.emulator.arrays import machine

    api.select("cuda", 0)
    for name in ("capacity", "devices", "guard", "edit_source"):
        monkeypatch.setattr(machine, name, getattr(machine, name))
    for module, name in (
        (devices, "_outcomes"),
        (devices, "_warned"),
        (kernels, "_modules"),
        (kernels, "_functions"),
    ):
        monkeypatch.setattr(module, name, getattr(module, name).copy())
    monkeypatch.setattr(devices, "_absence", None)
    machine.release()
    machine.counts.clear()
    return machine


@pytest.fixture
def source(tmp_path):
    """Two classes of images, with labels beside them."""
    for i in range(12):
        folder = tmp_path / "source" / ("cats", "dogs")[i % 2]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"v1.{i}.png").write_bytes(saved(picture(40 + i, 50, seed=i), "PNG"))
        (folder / f"v1.{i}.cls").write_text(str(i))
    return tmp_path / "source"


@pytest.fixture(params=[{}, {"shards": True, "shard_size": 12_000}], ids=["folder", "shards"])
def layout(request):
    return request.param
