"""Whole runs: against a Pillow script, over many small files, and read back for training."""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from PIL import Image

import gpucodec
from bench import harness as h
from bench import release1
from gpucodec.dataset.policy import Policy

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


def _deciding(data: Path, folder: Path) -> None:
    """The time in the policy, as a share of the rest of a run on one thread."""
    images, decide, spent = h.photographs(data / "kodak"), Policy.decide, [0.0]
    small = [np.asarray(Image.fromarray(image).reduce(4)) for image in images]
    sets = {
        "PNG photographs": [h.saved(image, "PNG") for image in images] * 4,
        "grey ones": [h.saved(np.ascontiguousarray(own[..., 1]), "PNG") for own in images] * 4,
        "web JPEGs": [
            h.saved(own[:375, :500], "JPEG", quality=q) for own in images for q in (75, 85, 96)
        ],
        "thumbnails": [
            h.saved(own[y : y + 32, x : x + 32], "PNG")
            for own in small
            for y in range(0, 96, 16)
            for x in range(0, 96, 16)
        ],
    }

    def timed(*arguments: Any) -> Any:
        started = time.thread_time()
        decision = decide(*arguments)
        spent[0] += time.thread_time() - started
        return decision

    for name, files in sets.items():
        (source := folder / name).mkdir()
        for number, file in enumerate(files):
            (source / str(number)).write_bytes(file)
        spent[0], started = 0, time.process_time()
        with mock.patch.object(Policy, "decide", timed):
            gpucodec.compress(source, folder / f"{name}.out", device="cpu", threads=1)
        rest = time.process_time() - started - spent[0]
        h.report(f"Deciding what becomes of {name}", f"adds {spent[0] / rest:.1%}")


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
        _deciding(data, Path(folder))
        _many_files(data, Path(folder))
