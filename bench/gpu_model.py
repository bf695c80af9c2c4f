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
from gpucodec import api
from gpucodec.backends.arrays import to_host
from gpucodec.backends.protocol import Synthesis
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


def _synthesis(file: bytes) -> Synthesis:
    (coded,), _ = open_natively([file], Numbered(), None, 0, 1)
    assert coded
    core.entropy_decode([coded], 1)
    return Synthesis._make(coded.take_synthesis())


def _host_stage(images: Sequence[Array]) -> None:
    pixels, codec = 1e6 * h.megapixels(images), h.matching_wavelet(images)
    files = list(map(h.encoder(codec), images))
    syntheses = [_synthesis(file) for file in files]
    segments = [
        (own.bands, i, *own.bands.symbols(i))
        for own in syntheses
        for i in range(own.bands.segments)
    ]
    blocks = [
        sum(-(-height // 4) * -(-width // 32) for height, width in own.bands.layout.sizes)
        for own in syntheses
    ]
    room, places = np.empty(256 * max(blocks), np.uint8), np.empty(max(blocks), np.int32)

    def decode(i: int) -> None:
        _synthesis(files[i]).bands.pack(room, places[: blocks[i]])

    times = h.race(
        lambda: core.encode_symbols(segments, 1),
        h.over(decode, range(len(files))),
    )
    symbols = sum(s[2].nbytes + s[3].nbytes for s in segments) / pixels
    values = (256 * sum(own.bands.flagged() for own in syntheses) + 4 * sum(blocks)) / pixels
    lows = 3 * 2 / 3  # The low bands between levels: a third as many samples, of two bytes.
    # Every tile's halo is counted as a fresh read. Counting, contexts and output read values
    # thrice.
    traffic = (
        (3 + lows) * (76 / 64) ** 2 + lows + 4 * values + symbols,
        (values + lows) * 36 * 20 / 512 + lows + 3,
    )
    links = (3, symbols + sum(blocks) / pixels), (values, 3)
    for name, time, moved, (up, down) in zip(
        ("Encode", "Decode"), times, traffic, links, strict=True
    ):
        h.report(f"{name}: host stage on one core, measured", f"{pixels / time / 1e6:.0f} MP/s")
        h.report(
            "  bytes a pixel", f"{up:.2f} up, {down:.2f} down, about {moved:.0f} in device memory"
        )
        limits = {
            "device memory": MEMORY / moved,
            "the link": LINK / max(up, down),
            f"{HOST_CORES} such cores": HOST_CORES * pixels / time,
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
    _host_stage(images)
    _kernels()
    _peers(images)
