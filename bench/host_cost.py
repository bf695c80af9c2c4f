"""What the CUDA back end costs the host, for each image and under the GIL.

Each job runs once on the emulator, which notes all that comes down from the device. It then runs
against a device that does nothing but hand those bytes back. Each has a process of its own.
"""

import importlib
import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import gpucodec
from bench import idle_device
from gpucodec import api
from gpucodec.native import core
from gpucodec.typing import Array

COUNT = 1000
WAYS = ("encode", "decode")
_ROUNDS = 15


def _jobs(tiles: list[Array]) -> Iterator[tuple[str, Callable[[], Any], Any]]:
    """Names, calls, and the files that they must give."""
    mixed = [tile[i % 16 :, i // 16 % 16 :].copy() for i, tile in enumerate(tiles)]
    codecs = {
        "Wavelet": gpucodec.Wavelet(53),
        "Wavelet(psnr=40)": gpucodec.Wavelet(psnr=40),
        "Lossless": gpucodec.Lossless(),
        "Jpeg": gpucodec.Jpeg(90),
    }
    yield "", partial(api.select, "cuda", 0), None  # The self-check.
    for shapes, images in (("one shape", tiles), ("mixed shapes", mixed)):
        for name, codec in codecs.items():
            files = gpucodec.encode_batch(images, codec, "cpu")
            encode = partial(gpucodec.encode_batch, images, codec, "cuda", 1)
            yield f"{name}, {shapes}: encode", encode, files
            if name.isalpha():
                decode = partial(gpucodec.decode_batch, files, "cuda", 1)
                yield f"{name}, {shapes}: decode", decode, None


def _record(tiles: list[Array]) -> dict[str, list[Array]]:
    importlib.import_module("tests.emulator.stand_in").install()
    machine = importlib.import_module("tests.emulator.arrays").machine
    machine.both_orders, array = False, sys.modules["cupy"].ndarray
    tapes: dict[str, list[Array]] = {}
    get = array.get

    def noted(self: Any, **options: Any) -> Any:
        tapes[name].append(get(self))
        return get(self, **options)

    array.get = noted
    for name, call, _ in _jobs(tiles):
        tapes[name] = []
        if not name.endswith("decode"):  # That takes nothing from the device.
            call()
    return tapes


def _replay(tiles: list[Array], tapes: dict[str, list[Array]]) -> dict[str, tuple[float, float]]:
    device, costs = idle_device.install(), {}
    for name, call, files in _jobs(tiles):
        times = []
        for _ in range(_ROUNDS if name else 1):
            device.load(tapes[name])
            unlocked, started = core.unlocked_seconds(), time.perf_counter()
            result = call()
            whole = time.perf_counter() - started - device.seconds
            times.append((whole, whole - (core.unlocked_seconds() - unlocked)))
            assert not device.tape
            assert files is None or result == files
        costs[name] = tuple(np.min(times, 0) / len(tiles))
    del costs[""]
    return costs


def measure(tiles: list[Array]) -> dict[str, tuple[float, float]]:
    """For each job, the seconds an image: in all, and under the GIL."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return pool.apply(_replay, [tiles, pool.apply(_record, [tiles])])
