"""The CUDA back end's own behaviour. The codec tests cover its results."""

import multiprocessing
import re
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpucodec
from gpucodec import (
    DeviceError,
    Jpeg,
    Lossless,
    Wavelet,
    backends,
    decode,
    decode_batch,
    encode,
    encode_batch,
    transforms,
)
from gpucodec.backends.cuda import devices, diagnosis, kernels, sources
from tests.emulator import compiler, stand_in
from tests.support import assert_same, picture, python

pytestmark = pytest.mark.gpu
cupy = sys.modules["cupy"]


def use_every_kernel():
    """Raises AssertionError unless the GPU's results equal the CPU's."""
    images = [picture(67, 131), picture(3, 70, 5, "int16"), picture(40, 33, 0, "uint8") // 32]
    for codec in (Wavelet(psnr=36), Wavelet(bpp=6, tune="visual"), Lossless(), Jpeg()):
        for image in images[:: 2 if codec == Jpeg() else 1]:
            file = encode(image, codec, "cuda")
            assert file == encode(image, codec, "cpu")
            assert_same(decode(file, "cuda"), decode(file, "cpu"))
    file = encode(images[1], bounded := gpucodec.Bounded(relative_error=0.02), "cuda")
    assert file == encode(images[1], bounded, "cpu")
    assert_same(decode(file, "cuda"), decode(file, "cpu"))
    assert encode(cupy.asarray(images[0])[::-2], device="cuda") == encode(images[0][::-2])
    for dtype in ("f4", "f8"):
        x = picture(37, 70, 0).astype(dtype)
        for function in (transforms.dwt, transforms.idwt):
            assert_same(function(cupy.asarray(x)), function(x))
        found, expected = (transforms.svd(own[:19, :40], 5)[1] for own in (cupy.asarray(x), x))
        np.testing.assert_allclose(found.get(), expected, 1e-4)
    assert_same(decode(file, "cuda", size=(9, 70)), decode(file, "cpu", size=(9, 70)))


@pytest.mark.parametrize("codec", [Wavelet(50), Wavelet(psnr=40), Lossless(), Jpeg()], ids=str)
def test_a_whole_kodak_image(data, codec):
    image = gpucodec.imread(data / "kodak" / "kodim19.png")
    file = encode(image, codec, "cuda")
    assert file == encode(image, codec, "cpu")
    assert_same(decode(file, "cuda"), decode(file, "cpu"))


@pytest.mark.parametrize("side", ["start", "end"])
def test_every_kernel_with_exact_buffers_against_a_guard_page(machine, monkeypatch, side):
    monkeypatch.setattr("gpucodec.backends.cuda.stream.size_class", int)
    machine.guard = side
    machine.kernels.clear()
    use_every_kernel()
    assert machine.kernels == {
        name for file in sources.files() for name in compiler.kernel_names(sources.source(file))
    }


def barrier_files():
    return [
        path.name
        for path in sorted(sources.FOLDER.glob("*.cu*"))
        if re.search(r"__sync(threads|warp)", path.read_text())
    ]


@pytest.mark.parametrize("name", barrier_files())
def test_removing_a_files_barriers_is_noticed(machine, name):
    script = f"""
import pathlib, re
from tests.emulator import stand_in
stand_in.install()
read = pathlib.Path.read_text
def edited(path, **options):
    text = read(path, **options)
    return re.sub(r"__sync(threads|warp)\\(\\)", "", text) if path.name == {name!r} else text
pathlib.Path.read_text = edited
from tests.backends.test_cuda import use_every_kernel
use_every_kernel()
"""
    done = python("-c", script)
    assert done.returncode
    assert (
        re.search(r"order of its threads|runtime error|differ from the CPU", done.stderr)
        or done.returncode == -11
    ), done.stderr


def produce_late(stream, image):
    with stream:
        array = cupy.zeros(image.shape, image.dtype)
        array[...] = cupy.asarray(image)
    return array


@pytest.mark.parametrize("device_name", ["cuda", "auto", "cpu"])
def test_the_callers_stream_is_awaited(device_name):
    stream, images = (
        cupy.cuda.Stream(non_blocking=True),
        [picture(40, 40, seed=i) for i in range(4)],
    )
    arrays = [produce_late(stream, image) for image in images]
    with stream:
        assert encode_batch(arrays, Wavelet(), device_name, 4) == encode_batch(
            images, Wavelet(), "cpu"
        )


def test_without_that_wait_the_answer_is_wrong(machine, monkeypatch):
    monkeypatch.setattr(stand_in.Stream, "wait_event", lambda stream, event: None)
    stream, image = cupy.cuda.Stream(non_blocking=True), picture(40, 40)
    with stream:
        assert encode(produce_late(stream, image), Wavelet(), "cuda") != encode(
            image, Wavelet(), "cpu"
        )
    stream.synchronize()


def test_gpu_inputs_are_used_in_place(machine):
    stream, image = cupy.cuda.Stream(non_blocking=True), picture(256, 256)
    tensor = stand_in.Foreign(produce_late(stream, image), stream)
    machine.counts.clear()
    assert encode(tensor, Wavelet(50)) == encode(image, Wavelet(50), "cpu")
    assert 0 < machine.counts["bytes up"] < image.size / 8


def test_a_result_outlives_later_calls_while_its_reader_is_queued(machine):
    images = [picture(40, 40, seed=i) for i in range(2)]
    files = encode_batch(images, Lossless(), "cpu")
    with cupy.cuda.Stream(non_blocking=True) as stream:
        copy = decode(files[0], "cuda").copy()
    decode(files[1], "cuda")
    with stream:
        assert_same(copy, images[0])


def test_a_second_gpu(machine):
    image = picture(30, 30)
    with cupy.cuda.Device(1):
        array = produce_late(cupy.cuda.get_current_stream(), image)
    assert (
        encode(array, Wavelet(), "cuda:0")
        == encode(array, Wavelet(), "auto")
        == encode(image, Wavelet(), "cpu")
    )
    assert decode(encode(image), "cuda:1").device.id == 1
    with pytest.raises(DeviceError, match="no cuda:2"):
        encode(image, device="cuda:2")


def test_several_threads_and_subbatches_at_once(monkeypatch):
    monkeypatch.setattr("gpucodec.backends.cuda.backend._MOST_SAMPLES", 40_000)
    batches = [[picture(20 + i, 50 - k, seed=k) for k in range(4)] for i in range(4)]
    with ThreadPoolExecutor(4) as pool:
        files = list(pool.map(lambda images: encode_batch(images, Wavelet(50), "cuda", 3), batches))
    assert files == [encode_batch(images, Wavelet(50), "cpu") for images in batches]


@pytest.mark.parametrize("codec", [Wavelet(75), Jpeg()], ids=str)
def test_launches_and_waits_do_not_depend_on_the_batch(machine, codec):
    counts = []
    for count in (1, 64):
        images = [picture(20 + i % 7, 40 - i % 5) for i in range(count)]
        machine.counts.clear()
        decode_batch(encode_batch(images, codec, "cuda"), "cuda")
        counts.append((machine.counts["launches"], machine.counts["waits"]))
    assert counts[0] == counts[1]


@pytest.mark.parametrize("codec", [Wavelet(50), Wavelet(90), Jpeg(90, "4:4:4")], ids=str)
def test_bytes_moved(machine, codec, photo):
    encode(photo, codec, "cuda")
    pixels, descriptors = 512 * 512, 25_000
    assert 3 * pixels <= machine.counts["bytes up"] <= 3 * pixels + descriptors
    assert machine.counts["bytes down"] <= 6 * pixels + descriptors


def test_memory_stays_flat_over_varying_shapes(machine):
    rng, held = np.random.default_rng(0), []
    for _ in range(200):
        encode_batch(
            [picture(*rng.integers(17, 64, 2)) for _ in range(rng.integers(1, 3))],
            Wavelet(30),
            "cuda",
        )
        held.append(machine.held)
    assert max(held[100:]) <= 1.05 * max(held[:100])


def test_out_of_memory_means_smaller_subbatches_and_then_an_error_or_the_cpu(machine, monkeypatch):
    images = [picture(100, 100, seed=i) for i in range(6)]
    expected = encode_batch(images, Wavelet(50), "cpu")
    machine.capacity = machine.held + 600_000
    assert encode_batch(images, Wavelet(50), "cuda") == expected
    assert machine.counts["launches"] > 15
    machine.release()
    machine.capacity = machine.held + 20_000
    with pytest.raises(DeviceError, match="out of memory"):
        encode(images[0], Wavelet(50), "cuda")
    monkeypatch.setattr(backends, "_START_UP_SAMPLES", 0)
    monkeypatch.setattr(backends, "_LEAST_CALL_SAMPLES", 0)
    assert encode_batch(images, Wavelet(50), "auto") == expected


def test_auto_uses_the_gpu_only_where_it_pays(machine, monkeypatch):
    image = picture(64, 64)
    file = encode(image)
    assert machine.counts["launches"] == 0
    for name, value in (
        ("_START_UP_SAMPLES", 2 * image.size),
        ("_LEAST_CALL_SAMPLES", image.size),
        ("_samples_seen", 0),
    ):
        monkeypatch.setattr(backends, name, value)
    used = [(type(decode(file)), backends.last_used()) for _ in range(2)]
    assert used == [(np.ndarray, "cpu"), (np.ndarray, "cuda:0")]


def test_a_gpu_that_fails_its_check(machine):
    devices._outcomes.clear()
    kernels._modules.clear()
    kernels._functions.clear()
    machine.edit_source = lambda source: source.replace("kYRed = 19595", "kYRed = 19000")
    image = cupy.asarray(picture(9, 9))
    with pytest.warns(RuntimeWarning, match="self-check") as caught:
        assert encode(image) == encode(image) == encode(image, device="cpu")
    assert len(caught) == 1
    with pytest.raises(DeviceError, match="differ from the CPU"):
        encode(image, device="cuda")


def test_no_gpu_is_silent_under_auto(machine, monkeypatch):
    machine.devices = 0
    monkeypatch.setattr(backends, "_START_UP_SAMPLES", 0)
    monkeypatch.setattr(backends, "_LEAST_CALL_SAMPLES", 0)
    with warnings.catch_warnings(action="error"):
        assert encode(picture(9, 9)) == encode(picture(9, 9), device="cpu")
    with pytest.raises(DeviceError, match="no CUDA device"):
        encode(picture(9, 9), device="cuda")


def test_no_cupy():
    done = python(
        "-c",
        "import sys; sys.modules['cupy'] = None; import gpucodec; gpucodec.decode_batch([], "
        "'cuda')",
    )
    assert "DeviceError" in done.stderr or "NoGpuError" in done.stderr
    assert "gpucodec doctor" in done.stderr


def in_child(file):
    backends._START_UP_SAMPLES = backends._LEAST_CALL_SAMPLES = 0
    with pytest.raises(DeviceError, match="forked"):
        decode(file, "cuda")
    return decode(file, "auto", 2)


def test_a_forked_child_gets_the_cpu():
    file = encode(picture(30, 30), device="cuda")
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply(in_child, [file]), decode(file))


@pytest.mark.parametrize(
    ("driver", "installed", "expected"),
    [
        ((12, 4), {}, "pip install 'cupy-cuda12x[ctk]>=14'"),
        (
            (13, 0),
            {"cupy-cuda12x": "14"},
            "pip uninstall -y cupy-cuda12x && pip install 'cupy-cuda13x[ctk]>=14'",
        ),
        ((11, 8), {}, "The NVIDIA driver is too old: CUDA 12 or later is needed"),
    ],
)
def test_advice(driver, installed, expected):
    assert diagnosis.advice(driver, installed, False) == expected
