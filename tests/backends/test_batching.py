"""A batch of one shape costs the device what one image does, and gives what each image would."""

import sys

import numpy as np
import pytest

import gpucodec
from gpucodec import Pipeline, Svd, decode, decode_batch, encode, encode_batch, metrics, transforms
from gpucodec import stages as s
from tests.support import assert_same, host, on, picture

cupy = sys.modules["cupy"]
SETTINGS = {"svd": [3], "dwt-svd": [3], "klt": [3, 2], "vq": [4]}
CODECS = {name: gpucodec.method(name, *SETTINGS.get(name, ())) for name in gpucodec.METHODS}
CODECS |= {
    "wavelet": gpucodec.Wavelet(50),
    "lloyd-max": Pipeline(s.LloydMax(4)),
    "centroids": Pipeline(s.Dct(4), s.Quantize(9, "dead-zone", True)),
    "bits": Pipeline(s.Dct(8), s.BitAllocation()),
    "compand": Pipeline(s.Colour("reversible"), s.Subsample(), s.Compand()),
    "diffused": Pipeline(s.Requantize(4, True)),
}
CLASSICAL = [name for name, codec in CODECS.items() if isinstance(codec, Pipeline | Svd)]
SEARCHES = {
    **{name: gpucodec.method(name, psnr=24) for name in CLASSICAL if name in gpucodec.METHODS},
    "delta": gpucodec.method("delta", psnr=15),
    "klt": Pipeline(s.Colour(), s.Klt(4, 2), psnr=24),
    "ratio": gpucodec.method("dwt-svd", ratio=1.1),
    "svd-ratio": Svd(ratio=2),
    "jpeg": gpucodec.Jpeg(psnr=24),
    "then-threshold": Pipeline(s.LowRank(), s.Threshold(0.9), psnr=20),
}
METRICS = ("mse", "rmse", "max_error", "snr", "psnr", "ssim", "uqi", "psnr_hvs_m", "delta_e_psnr")


def images_of(count, height=8, width=10, dtype="uint8"):
    return [picture(3 * height, 3 * width, 3, dtype, i)[::3, ::3] for i in range(count)]


def costs(machine, call, resident):
    """Of 8 images and of 64, which are the same eight again."""
    found = []
    for times in (1, 8):
        images = [on("cuda" if resident else "cpu", image) for image in images_of(8) * times]
        machine.counts.clear()
        call(images)
        found.append([machine.counts[name] for name in ("launches", "waits", "copies")])
    return found


@pytest.mark.gpu
@pytest.mark.parametrize("name", CODECS)
def test_codecs_cost_the_same_for_8_and_64(machine, name):
    def call(images):
        files = encode_batch(images, CODECS[name], "cuda")
        decode_batch(files, "cuda", layout="CHW")
        if name in CLASSICAL:
            gpucodec.reconstruct(images, CODECS[name], "cuda")
        if isinstance(CODECS[name], Pipeline):
            gpucodec.sparsify(images, CODECS[name], "cuda")

    for resident in (False, True)[name in SETTINGS :]:  # Those are slow to emulate.
        few, many = costs(machine, call, resident)
        assert few == many


@pytest.mark.gpu
@pytest.mark.parametrize("name", ["dct-threshold", "klt", "jpeg", "svd", "dpcm"])
def test_a_search_costs_the_same_too(machine, name):
    few, many = costs(machine, lambda own: encode_batch(own, SEARCHES[name], "cuda"), False)
    assert few == many


@pytest.mark.gpu
@pytest.mark.parametrize("name", [*METRICS, "cr_nnz"])
def test_metrics_cost_the_same_for_8_and_64(machine, name):
    def call(images):
        getattr(metrics, name)(images, images[::-1], batch=True)
        getattr(metrics, name)(stack := cupy.stack(images), stack[::-1], batch=True)

    few, many = costs(machine, call, True)
    assert few == many


@pytest.mark.gpu
def test_the_svd_does_not_wait_and_keeps_small_values(machine):
    rng = np.random.default_rng(0)
    u, v = (np.linalg.qr(rng.standard_normal((2, side, 9)))[0] for side in (9, 30))
    values = np.array([np.geomspace(1e20, 1e15, 9), np.geomspace(1, 1e-4, 9)])
    x = ((u * values[:, None]) @ v.swapaxes(1, 2)).astype(np.float32)
    machine.counts.clear()
    found = transforms.svd(cupy.asarray(x), 9)
    assert machine.counts["waits"] == 0
    np.testing.assert_allclose(host(found[1]), values, 0.02)
    for vectors in (host(found[0]).swapaxes(1, 2), host(found[2])):
        np.testing.assert_allclose(vectors @ vectors.swapaxes(1, 2), [np.eye(9)] * 2, atol=1e-4)


@pytest.mark.parametrize("dtype", ["uint8", "int16"])
@pytest.mark.parametrize(
    "codec", [*map(CODECS.get, CLASSICAL), *SEARCHES.values()], ids=[*CLASSICAL, *SEARCHES]
)
def test_a_batch_gives_what_its_images_do(codec, dtype):
    images = images_of(5, 17, 20, "uint8" if isinstance(codec, gpucodec.Jpeg) else dtype)
    images[1], images[3] = images[1] // 3, images[3][:, 2:]
    files = encode_batch(images, codec, "cpu", 1)
    assert files == [encode(image, codec, "cpu") for image in images]
    decoded = decode_batch(files, "cpu", 1)
    list(map(assert_same, decoded, map(decode, files)))
    assert min(metrics.psnr(images, decoded)) >= (codec.psnr or 0)
    if isinstance(codec, Pipeline | Svd):
        list(map(assert_same, gpucodec.reconstruct(images, codec, "cpu", 1), decoded))
    if isinstance(codec, Pipeline):
        for image, found in zip(images, gpucodec.sparsify(images, codec, "cpu", 1), strict=True):
            list(map(assert_same, found[0], gpucodec.sparsify([image], codec)[0][0]))


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("name", METRICS)
def test_a_batchs_metrics_are_its_images(name, dtype):
    a, measure = images_of(4, 17, 20, dtype), getattr(metrics, name)
    a[2] = a[2] // 2
    expected = list(map(measure, a, a[::-1]))
    np.testing.assert_allclose(measure(np.stack(a), np.stack(a[::-1])), expected, 1e-6)
    np.testing.assert_allclose(measure([a[0][:9], *a], [a[1][:9], *a[::-1]])[1:], expected, 1e-6)


def python_calls(call):
    calls = []
    sys.setprofile(lambda frame, event, _: calls.append(event) if "call" in event else None)
    try:
        call()
    finally:
        sys.setprofile(None)
    return len(calls)


@pytest.mark.parametrize("name", ["dct-threshold", "dwt-quant", "svd", "dpcm"])
def test_python_calls_for_each_further_image(name):
    calls = [
        lambda own: metrics.ssim(own, own),
        lambda own: gpucodec.reconstruct(own, CODECS[name], "cpu", 1),
    ]
    calls += [lambda own: gpucodec.sparsify(own, CODECS[name], "cpu", 1)] * (name != "svd")
    for call in calls:
        few, many = images_of(8), images_of(64)
        call(few)
        extra = python_calls(lambda c=call, own=many: c(own)) - python_calls(
            lambda c=call, own=few: c(own)
        )
        assert extra <= 30 * 56
