"""Whole runs: against a Pillow script, over many small files, and read back for training."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gpucodec
from bench import harness as h
from bench import release1

_WEBP_QUALITY = 85
_PILLOW_SCRIPT = f"""
import multiprocessing, pathlib, sys
from PIL import Image
def save(path):
    Image.open(path).save(pathlib.Path(sys.argv[2], path.stem + ".webp"), quality={_WEBP_QUALITY})
pathlib.Path(sys.argv[2]).mkdir()
with multiprocessing.get_context("fork").Pool(2) as pool:
    pool.map(save, sorted(pathlib.Path(sys.argv[1]).iterdir()))
"""


def _against_webp(data: Path, folder: Path) -> None:
    source, out = folder / "photos", folder / "out"
    source.mkdir()
    for copy in range(10):
        for path in (data / "kodak").glob("*.png"):
            shutil.copy(path, source / f"{copy}-{path.name}")
    images = h.photographs(data / "kodak")
    psnr = h.mean_psnr(
        images, (h.opened(h.saved(image, "WEBP", quality=_WEBP_QUALITY)) for image in images)
    )

    def run(*command: str) -> None:
        shutil.rmtree(out, ignore_errors=True)
        subprocess.run([sys.executable, *command, source, out], check=True, capture_output=True)

    ours = partial(
        run, "-m", "gpucodec", "compress", f"--psnr={psnr}", "--threads=2", "--device=cpu"
    )
    h.compare(
        f"compress 240 PNGs at {psnr:.1f} dB, two cores",
        "a Pillow WebP script",
        ours,
        partial(run, "-c", _PILLOW_SCRIPT),
        10 * h.megapixels(images),
    )
    for shards in (False, True):
        gpucodec.compress(source, folder / str(shards), shards=shards)
        dataset = gpucodec.Dataset(folder / str(shards))
        order = np.random.default_rng(0).permutation(len(dataset))[:96].tolist()
        blobs = list(map(dataset.read_bytes, order))
        h.compare(
            f"Random reads from {'shards' if shards else 'a folder'}",
            "decode from memory",
            h.over(dataset.__getitem__, order),
            h.over(h.decode, blobs),
            h.megapixels(dataset[order]),
        )


_TWO_RUNS = """
import re, sys, gpucodec
source, out, shards = sys.argv[1:]
first, second = (
    gpucodec.compress(source, out, gpucodec.Wavelet(75), "cpu", shards=shards == "True")
    for _ in range(2)
)
assert first.files == second.skipped
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(1000 * first.seconds / first.files, 1000 * second.seconds / first.files, int(peak) / 1000)
"""


def _costs(source: Path, out: Path, shards: bool) -> list[list[float]]:
    """Ours and release 1's: milliseconds a file in a first and a second run, and peak megabytes."""
    results: list[list[list[float]]] = [[], []]
    for old in (False, True, True, False):
        os.sync()  # Release 1 leaves its outputs for whoever flushes next.
        printed = release1.run(_TWO_RUNS, source, out, shards, old=old)
        results[old].append(list(map(float, printed.split())))
        shutil.rmtree(out)
    return list(np.min(results, 1).tolist())


def _many_files(data: Path, folder: Path) -> None:
    tiles = [
        h.saved(image[200:232, x : x + 32], "PNG")
        for image in h.photographs(data / "kodak")
        for x in range(0, 480, 32)
    ]
    for count in (10_000, 100_000):
        (folder / str(count)).mkdir()
        for i in range(count):
            (folder / str(count) / f"{i}.png").write_bytes(tiles[i % len(tiles)])
    for shards, count in itertools.product((False, True), (10_000, 100_000)):
        ours, theirs = _costs(folder / str(count), folder / "many", shards)
        h.report(
            f"{count:,} small files, {'shards' if shards else 'a folder'}", "against release 1"
        )
        units = ("ms a file", "ms a file in a second run", "MB at the peak")
        for own, other, unit in zip(ours, theirs, units, strict=True):
            h.report(f"  {own:.3g} {unit}", f"{own / other:.2f}x its {other:.3g}")


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _against_webp(data, Path(folder))
        _many_files(data, Path(folder))
