"""Where CuPy's current device and stream, which belong to each thread, could lead work astray."""

import sys
import threading

import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import (
    CodecError,
    Jpeg,
    Lossless,
    Wavelet,
    backends,
    decode,
    encode,
    encode_batch,
    metrics,
    quantize,
    transforms,
)
from tests.backends.test_cuda import produce_late
from tests.emulator import stand_in
from tests.support import assert_same, picture, python, saved, write

pytestmark = pytest.mark.gpu
cupy = sys.modules["cupy"]


def test_lossless_keeps_to_its_streams(machine):
    images = [picture(60, 70, seed=i) // 64 * 9 for i in range(3)]
    images += [picture(60, 70, 0, "uint16", i) // 1024 * 999 for i in range(3)]
    images += [picture(30, 40, 1, "float32", i)[::-1] for i in range(3)]
    null = machine.stream
    with cupy.cuda.Stream(non_blocking=True) as stream:
        arrays = [produce_late(stream, image[::-1])[::-1] for image in images]
        null.threads.clear()
        assert encode_batch(arrays, Lossless(), "cuda", 4) == encode_batch(
            images, Lossless(), "cpu"
        )
    assert not null.threads


def leaves(result):
    if isinstance(result, tuple | list):
        return [leaf for part in result for leaf in leaves(part)]
    return [result]


PLANE_FUNCTIONS = {
    **{name: getattr(transforms, name) for name in ("dct", "idct", "wht", "dft", "dwt", "idwt")},
    **{name: getattr(transforms, name) for name in ("predict", "difference_image", "upsample")},
    "svd": lambda x: transforms.isvd(*transforms.svd(x, 3)),
    "klt": lambda x: transforms.iklt(transforms.klt(x, 2)),
    "colour": lambda x: transforms.from_colour(transforms.to_colour(rgb=x[..., :3])),
    "lab": lambda x: transforms.to_lab(x[..., :3]),
    **{name: getattr(quantize, name) for name in ("midtread", "dead_zone", "dpcm", "lloyd_max")},
    "threshold": lambda x: quantize.threshold(x, 0.2, 4),
    "zonal": lambda x: quantize.zonal(x, quantize.zonal_mask(3)),
    "requantize": lambda x: quantize.requantize(x, 5),
    "codebook": lambda x: quantize.nearest_codeword(x, np.eye(24, dtype="f4")),
    "entropy": metrics.entropy,
    **{
        name: lambda x, name=name: getattr(metrics, name)(x, x[::-1], batch=True)
        for name in ("mse", "rmse", "psnr", "ssim", "psnr_hvs_m", "delta_e_psnr", "cr_nnz")
    },
    "list": lambda x: metrics.psnr([x[0], x[1]], [picture(16, 24, 0).astype("f4")] * 2),
}


@pytest.mark.parametrize("name", PLANE_FUNCTIONS)
def test_array_functions_work_where_their_input_is(machine, name):
    x = np.stack([picture(16, 24, 0, seed=i) for i in range(2)]).astype(np.float32)
    with cupy.cuda.Device(1):
        array = cupy.asarray(x)
    found = leaves(PLANE_FUNCTIONS[name](array))
    assert cupy.cuda.runtime.getDevice() == 0
    for own, expected in zip(found, leaves(PLANE_FUNCTIONS[name](x)), strict=True):
        if isinstance(own, cupy.ndarray):
            assert own.device.id == 1
            with own.device:
                own = own.get()
        np.testing.assert_allclose(own, expected, 1e-3, 0.05)


def test_images_on_two_gpus_are_compared(machine):
    image = picture(16, 16)
    with cupy.cuda.Device(1):
        other = produce_late(cupy.cuda.get_current_stream(), image // 2)
    assert metrics.psnr(cupy.asarray(image), other) == metrics.psnr(image, image // 2)


def test_results_on_the_second_gpu(machine, tmp_path):
    (tags := Image.Exif())[274] = 6
    file = saved(picture(32, 48), "JPEG", exif=tags)
    codec = gpucodec.method("delta")
    for call in (
        lambda device: gpucodec.coefficients([file] * 2, device, crop=(0, 16, 16, 16)).cb,
        lambda device: gpucodec.Dataset(write(tmp_path, {"a.jpg": file}), device)[0],
        lambda device: gpucodec.reconstruct([picture(3, 9, 9)], codec, device, layout="CHW")[0],
    ):
        result = call("cuda:1")
        assert result.device.id == 1
        with result.device:
            assert_same(result, call("cpu"))


def test_a_stream_that_was_chosen_with_use_stays_current(machine):
    before, stream = cupy.cuda.get_current_stream(), cupy.cuda.Stream(non_blocking=True)
    stream.use()
    try:
        decode(encode(picture(20, 20), Wavelet(), "cuda"), "cuda")
        assert cupy.cuda.get_current_stream().ptr == stream.ptr
    finally:
        before.use()


def device_for(dataset):
    return type(dataset[0]).__name__, backends.last_used()


def test_a_data_sets_worker_processes_use_the_cpu(tmp_path):
    script = """if True:
        import multiprocessing, sys
        from tests.emulator import stand_in
        stand_in.install()
        import gpucodec
        from tests.backends.test_threads_and_devices import backends, device_for
        backends._START_UP_SAMPLES = backends._LEAST_CALL_SAMPLES = 0
        dataset = gpucodec.Dataset(sys.argv[1])
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply(device_for, [dataset])[1], device_for(dataset)[1])
    """
    done = python("-c", script, write(tmp_path, {"a.jpg": saved(picture(9, 9), "JPEG")}))
    assert done.stdout == "cpu cuda:0\n", done.stderr


def decode_in_worker(file):
    backends._START_UP_SAMPLES = backends._LEAST_CALL_SAMPLES = 0
    decode(file[0])
    return backends.last_used()


def test_any_call_in_a_torch_worker_uses_the_cpu():
    pytest.importorskip("torch", reason="`make test-torch` installs PyTorch")
    script = """if True:
        from tests.emulator import stand_in
        stand_in.install()
        import torch.utils.data
        from tests.backends.test_threads_and_devices import decode_in_worker, encode, picture
        files = [encode(picture(9, 9), device="cpu")]
        for workers in (1, 0):
            options = {"num_workers": workers, "collate_fn": decode_in_worker}
            print(*torch.utils.data.DataLoader(files, **options))
    """
    assert python("-c", script).stdout.split() == ["cpu", "cuda:0"]


@pytest.mark.parametrize("name", ["cuda:1", "cuda"])
def test_our_threads_leave_no_context_on_the_first_gpu(machine, monkeypatch, source, name):
    monkeypatch.setattr("gpucodec.backends.cuda.backend._MOST_SAMPLES", 20_000)
    with cupy.cuda.Device(1):
        machine.contexts.clear()
        encode_batch([picture(20, 20, seed=i) for i in range(6)], Jpeg(), name, 3)
        gpucodec.compress(source, source.parent / "out", Jpeg(), name, 2)
        assert machine.contexts == {1}


def test_a_tensor_that_requires_a_gradient(machine):
    stream = cupy.cuda.get_current_stream()
    tensor = stand_in.Foreign(cupy.zeros((8, 8), np.float32), stream, requires_grad=True)
    for call in (encode, transforms.dct):
        with pytest.raises(CodecError, match="detach"):
            call(tensor)


@pytest.mark.parametrize("codec", [Wavelet(50), Lossless(), Jpeg()], ids=str)
def test_host_coding_holds_no_lane(machine, monkeypatch, codec):
    """More threads than there are lanes meet, each in the midst of its host stage."""
    from gpucodec.backends.cuda.stream import Stream

    meeting, rest = threading.Barrier(5, timeout=60), Stream.rest
    monkeypatch.setattr(Stream, "rest", lambda stream: (rest(stream), meeting.wait()))
    image, results = picture(20, 20), []
    threads = [
        threading.Thread(target=lambda: results.append(encode(image, codec, "cuda", 1)))
        for _ in range(5)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == [encode(image, codec, "cpu")] * 5
