"""Every codec and array function on a GPU, against the CPU."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import gpucodec
from gpucodec import metrics, quantize, transforms
from gpucodec.backends.arrays import on_gpu, to_host
from gpucodec.backends.scopes import on_a_new_stream, on_device, require_cupy
from gpucodec.study.benchmark.tasks import synthetic_photograph
from gpucodec.typing import Array

SIDE = 200  # Of the test pictures: several tiles of every kernel, and a partial one.
THREADS = 3
_EXACT = ("wavelet", "jpeg", "lossless", "lossless-jpeg")


class Check(NamedTuple):
    """`run(put, device)` moves its inputs with `put`. Results agree within `tolerance`, as a root
    mean square that is relative to theirs; or if that is 0, exactly.
    """

    name: str
    run: Callable[[Callable[[Array], Any], str], Any]
    tolerance: float = 0


def _round_trip(images: list[Array], codec: gpucodec.Codec, put: Any, device: str) -> Any:
    files = gpucodec.encode_batch(list(map(put, images)), codec, device, 2)
    return files, gpucodec.decode_batch(files, device, 2)


def _pixels(images: list[Array], codec: gpucodec.Codec, put: Any, device: str) -> Any:
    return _round_trip(images, codec, put, device)[1]


def _codec_checks(picture: Array) -> Iterator[Check]:
    photos = [picture, picture[:-3, 5:], picture[::-1], picture[..., 1] // 64 * 9]
    deep: list[Array] = [picture.astype(np.uint16) * 200, picture[..., 0] / np.float32(7)]
    for name in gpucodec.METHODS:
        if name in _EXACT:
            images = photos + deep * (name in ("wavelet", "lossless"))
            yield Check(name, partial(_round_trip, images, gpucodec.method(name)))
        else:
            yield Check(name, partial(_pixels, photos[:3], gpucodec.method(name)), 0.05)
    visual = gpucodec.Wavelet(50, tune="visual")
    for codec in (visual, gpucodec.Wavelet(bpp=2), gpucodec.Jpeg(psnr=30)):
        yield Check(repr(codec), partial(_round_trip, photos, codec))
    field, volume = deep[1].astype(np.float64) + 1e6, np.stack([deep[1]] * 5).cumsum(0)
    for share in (0.03, 1e-4):
        arrays = [*deep, field, volume, deep[1] * np.float32(1e-41)]
        bounded = gpucodec.Bounded(relative_error=share)
        yield Check(repr(bounded), partial(_round_trip, arrays, bounded))
    jpeg = gpucodec.encode(picture, gpucodec.Jpeg(), "cpu")
    files = [jpeg, gpucodec.repack(jpeg), gpucodec.encode(picture, device="cpu")]
    window: dict[str, Any] = {"crop": (1, 2, 15, 17), "size": (24, 11), "flip": True}
    pipeline = gpucodec.method("dwt-threshold")
    yield Check("crops", lambda _, device: gpucodec.decode_batch(files, device, **window))
    yield Check("reduce", lambda _, device: gpucodec.decode_batch(files, device, reduce=1))
    yield Check("coefficients", lambda _, device: gpucodec.coefficients(files[:2], device).y)
    for call in (gpucodec.sparsify, gpucodec.reconstruct):
        yield Check(call.__name__, partial(_of_pipeline, call, pipeline, photos[:3]), 0.05)


def _of_pipeline(call: Any, codec: Any, images: list[Array], put: Any, device: str) -> Any:
    return call(list(map(put, images)), codec, device)


def _of_array(function: Callable[[Any], Any], x: Array, put: Any, device: str) -> Any:
    return function(put(x))


def _compared(name: str, x: Any) -> Any:
    return getattr(metrics, name)(x, x[::-1])


def _array_checks(picture: Array) -> Iterator[Check]:
    side = len(picture) // 8 * 8
    planes = np.moveaxis(picture[:side, :side], 2, 0).astype(np.float32)
    t, q = transforms, quantize
    functions: dict[str, Callable[[Any], Any]] = {
        "svd, isvd": lambda x: t.isvd(*t.svd(x, 4)),
        "klt, iklt": lambda x: t.iklt(t.klt(x, 2, 2)),
        "dft, idft": lambda x: (own := t.dft(x), t.idft(own)),
        "block_transform": lambda x: t.block_transform(x, t.real_dft_matrix),
        "threshold": lambda x: q.threshold(t.dct(x), 0.2),
        "zonal": lambda x: q.zonal(x, q.zonal_mask(3)),
        "requantize": lambda x: q.requantize(x, 5),
        "centroids": lambda x: q.centroids(x, (x // 16).astype(np.int32)),
        "companding": lambda x: q.expand_amplitude(q.compress_amplitude(x / 255)),
        "codebooks": lambda x: q.nearest_codeword(x[0], q.train_codebook(x[0], 1)),
        "cr_nnz": lambda x: metrics.cr_nnz(x, x // 128),
        "cr_rle": lambda x: metrics.cr_rle((x // 64).astype(np.int32)),
        "triplet_bits": lambda x: metrics.triplet_bits((x // 64).astype(np.int32)),
    }
    for module, names in (
        (t, "dct idct wht iwht dwt idwt predict difference_image upsample downsample"),
        (q, "midtread midrise dead_zone dpcm delta_modulate lloyd_max"),
        (metrics, "entropy"),
    ):
        functions |= {name: getattr(module, name) for name in names.split()}
    for name, function in functions.items():
        yield Check(name, partial(_of_array, function, planes), 0.01)
    for name in ("to_colour", "from_colour", "to_lab"):
        yield Check(name, partial(_of_array, getattr(t, name), picture), 0.001)
    names = "mse rmse max_error snr psnr ssim uqi psnr_hvs_m delta_e delta_e_psnr"
    for name in names.split():
        yield Check(name, partial(_of_array, partial(_compared, name), picture), 0.001)


def checks() -> list[Check]:
    """All of them."""
    picture = synthetic_photograph(SIDE)
    return [*_codec_checks(picture), *_array_checks(picture)]


def _leaves(result: Any) -> list[Array]:
    if isinstance(result, tuple | list):
        return [leaf for part in result for leaf in _leaves(part)]
    if isinstance(result, bytes):
        return [np.frombuffer(result, np.uint8)]
    return [to_host(result) if on_gpu(result) else np.asarray(result)]


def _fault(check: Check, expected: list[Array], index: int) -> str | None:
    try:
        found = _leaves(check.run(require_cupy().asarray, f"cuda:{index}"))
    except Exception as error:  # Whatever it is, it belongs in the report.
        return f"{type(error).__name__}: {error}"
    if [own.shape for own in found] != [own.shape for own in expected]:
        return "its results are not of the CPU's sizes"
    for own, other in zip(found, expected, strict=True):
        if np.array_equal(own, other, equal_nan=own.dtype.kind == "f"):
            continue
        gap = np.linalg.norm(own * 1.0 - other) / max(float(np.linalg.norm(other * 1.0)), 1e-30)
        if not gap < check.tolerance:
            return f"it differs from the CPU by {gap:.2g} of the result"
    return None


def run(index: int) -> tuple[str, dict[str, str]]:
    """A summary, and the fault of each check that failed on that GPU."""
    started, chosen = time.perf_counter(), checks()
    expected = [_leaves(check.run(np.asarray, "cpu")) for check in chosen]

    def run_all() -> dict[str, str]:
        faults = map(partial(_fault, index=index), chosen, expected)
        return {check.name: fault for check, fault in zip(chosen, faults, strict=True) if fault}

    def run_beside_others(_: int) -> dict[str, str]:
        with on_a_new_stream(index):
            return {name: f"on several threads, {fault}" for name, fault in run_all().items()}

    with on_device(index):
        faults = run_all()
    with ThreadPoolExecutor(THREADS) as pool:
        for found in pool.map(run_beside_others, range(THREADS)):
            faults = found | faults
    return (
        f"{len(chosen) - len(faults)} of {len(chosen)} checks passed, alone and on {THREADS} "
        f"threads and streams, in {time.perf_counter() - started:.0f} s"
    ), faults
