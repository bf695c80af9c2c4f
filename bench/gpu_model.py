"""What bounds the GPU path: the host stage as measured, and the rest as a model.

Where there is a GPU, it also times JPEG decoding against nvImageCodec and torchvision.
"""

import importlib
import json
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gpucodec
from bench import harness as h
from bench import host_cost
from gpucodec import api
from gpucodec.backends.arrays import to_host
from gpucodec.backends.cuda import records
from gpucodec.codecs.blob import Numbered, open_natively
from gpucodec.native import core
from gpucodec.typing import Array

# NVIDIA's figures for the A100 80 GB PCIe, in bytes a second. The link is PCIe 4.0 x16, one way.
GPU, MEMORY, LINK = "A100 80 GB PCIe", 1935e9, 31.5e9
HOST_CORES = 16


def _kernels() -> None:
    done = subprocess.run(
        [sys.executable, "-m", "tests.emulator.nvrtc", "80"],
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        h.report("Kernels", "not compiled: this needs CuPy and NVRTC")
        return
    for name, used in json.loads(done.stdout)["80"].items():
        h.report(
            f"  {name}, sm_80", f"{used['registers']} registers, {used['shared']} bytes shared"
        )


def _decoded(file: bytes) -> core.Coded:
    (coded,), _ = open_natively([file], Numbered(), None, 0, 1)
    assert coded
    core.entropy_decode([coded], 1)
    return coded


def _host_stage(images: Sequence[Array], locked: Sequence[float]) -> None:
    """`locked` is the seconds an image under the GIL, to encode and to decode."""
    pixels, codec = 1e6 * h.megapixels(images), h.matching_wavelet(images)
    files = list(map(h.encoder(codec), images))
    bands = [_decoded(file).take_bands() for file in files]
    facts = np.frombuffer(core.take_bands(list(map(_decoded, files)))[0].facts(), records.FACTS)
    segments = [own.symbols(i) for own in bands for i in range(own.segments)]
    blocks, room = facts["blocks"], np.empty(260 * facts["blocks"].max(), np.uint8)

    def decode(i: int) -> None:
        table, _ = core.take_bands([_decoded(files[i])])
        table.pack(room, np.array([0, 256, 260], np.int64) * blocks[i], 1)

    whole, contexts, decoding = h.race(
        h.over(lambda own: own.encode(1), bands),
        h.over(lambda own: list(map(own.symbols, range(own.segments))), bands),
        h.over(decode, range(len(files))),
    )
    times = whole - contexts, decoding
    symbols = sum(small.nbytes + large.nbytes for small, large in segments) / pixels
    values = (256 * facts["stored"].sum() + 4 * sum(blocks)) / pixels
    lows = 3 * 2 / 3  # The low bands between levels: a third as many samples, of two bytes.
    # Every tile's halo is counted as a fresh read. Counting, contexts and output read values
    # thrice.
    traffic = (
        (3 + lows) * (76 / 64) ** 2 + lows + 4 * values + symbols,
        (values + lows) * 36 * 20 / 512 + lows + 3,
    )
    links = (3, symbols + sum(blocks) / pixels), (values, 3)
    for name, time, moved, (up, down), serial in zip(
        ("Encode", "Decode"), times, traffic, links, locked, strict=True
    ):
        h.report(f"{name}: host stage on one core, measured", f"{pixels / time / 1e6:.0f} MP/s")
        h.report(
            "  bytes a pixel", f"{up:.2f} up, {down:.2f} down, about {moved:.0f} in device memory"
        )
        limits = {
            "device memory": MEMORY / moved,
            "the link": LINK / max(up, down),
            f"{HOST_CORES} such cores": HOST_CORES * pixels / time,
            "the GIL": pixels / len(images) / serial,
        }
        h.report(
            f"  MODEL, not measured: limits on an {GPU}",
            ", ".join(f"{rate / 1e9:.1f} GP/s by {cause}" for cause, rate in limits.items()),
        )


def _nvimagecodec(files: Sequence[bytes]) -> Callable[[], Any]:
    decoder = importlib.import_module("nvidia.nvimgcodec").Decoder()
    runtime = importlib.import_module("cupy").cuda.runtime
    return lambda: (decoder.decode(list(files)), runtime.deviceSynchronize())


def _torchvision(files: Sequence[bytes]) -> Callable[[], Any]:
    torch, reading = importlib.import_module("torch"), importlib.import_module("torchvision.io")
    tensors = [torch.frombuffer(bytearray(file), dtype=torch.uint8) for file in files]
    return lambda: (reading.decode_jpeg(tensors, device="cuda"), torch.cuda.synchronize())


def _peers(images: Sequence[Array]) -> None:
    try:
        api.select("cuda", 0)
    except gpucodec.DeviceError as error:
        h.report("GPU peers", f"not run: {error}")
        return
    files = list(map(h.turbo_encode, images)) * 8
    assert np.array_equal(to_host(gpucodec.decode(files[0], "cuda")), h.turbo_decode(files[0]))
    for name, make in (("nvImageCodec", _nvimagecodec), ("torchvision", _torchvision)):
        try:
            peer = make(files)
        except ImportError:
            h.report(name, "not run: it is not installed")
        else:
            h.compare(
                "Decode JPEG to the GPU, all threads",
                name,
                lambda: gpucodec.decode_batch(files, "cuda"),
                peer,
                8 * h.megapixels(images),
            )


def main(data: Path) -> None:
    images = h.photographs(data / "kodak")
    costs = host_cost.measure(h.thumbnails(images, host_cost.COUNT))
    for name, (whole, locked) in costs.items():
        h.report(name, f"{1e6 * whole:.0f} µs an image, {1e6 * locked:.1f} under the GIL")
    _host_stage(images, [costs[f"Wavelet, mixed shapes: {way}"][1] for way in host_cost.WAYS])
    _kernels()
    _peers(images)
