"""From stored files to training batches: against simplejpeg and OpenCV, and against PyTorch."""

import hashlib
import importlib.util
import io
import tempfile
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image

import gpucodec
from bench import harness as h
from bench import release1
from gpucodec.dataset import shrinking
from gpucodec.dataset.index import Index
from gpucodec.storage import open_store
from gpucodec.training.sampling import Draws

_SIDE, _BATCH, _COPIES, _EPOCHS, _MILLION = 224, 64, 12, 20, 1_000_000
_MEMORY = """
import re, sys, time, gpucodec
def megabytes(key):
    return int(re.findall(key + r":\\s*(\\d+)", open("/proc/self/status").read())[0]) / 1000
"""
_OPENING = """
started = time.perf_counter()
count = len(gpucodec.Dataset(sys.argv[1]))
print(f"{time.perf_counter() - started:.2f} s and {megabytes('VmHWM'):.0f} MB for {count:,}")
"""
_TRAINING = """
loader, sizes = gpucodec.Loader(sys.argv[1], 64), []
for _ in range(int(sys.argv[2])):
    for batch in loader:
        pass
    sizes.append(f"{megabytes('VmHWM'):.0f}")
print(f"{sizes[1]} MB after 2 epochs, {sizes[9]} after 10, and {sizes[-1]} after {len(sizes)}")
"""


def _random_crops(what: str, ours: Sequence[bytes], jpegs: Sequence[bytes]) -> None:
    ours, jpegs = [*ours] * (384 // len(ours)), [*jpegs] * (384 // len(jpegs))
    sides = np.array([gpucodec.info(file).shape[:2] for file in jpegs])
    boxes = Draws(0, 0).random_boxes(np.arange(len(jpegs)), sides).tolist()
    own, other = np.zeros((2, len(jpegs), _SIDE, _SIDE, 3), np.uint8)

    def fused() -> None:
        for first in range(0, len(ours), _BATCH):
            part = slice(first, first + _BATCH)
            gpucodec.decode_batch(ours[part], "cpu", 1, crop=boxes[part], size=_SIDE, out=own[part])

    def peers() -> None:
        for file, (top, left, height, width), out in zip(jpegs, boxes, other, strict=True):
            cut = h.turbo_decode(file)[top : top + height, left : left + width]
            cv2.resize(cut, (_SIDE, _SIDE), out, interpolation=cv2.INTER_LINEAR)

    first, second = h.race(fused, peers, rounds=9)
    assert h.mean_psnr(list(own), other) > 30
    h.report(what, _rates(first, second, len(jpegs), "simplejpeg and OpenCV"))


def _rates(own: float, other: float, count: int, peer: str) -> str:
    return f"{other / own:.2f}x {peer} ({count / own:.0f} against {count / other:.0f} images/s)"


class _PillowFolder:
    """Does what torchvision's ImageFolder does with a random resized crop and a flip."""

    def __init__(self, folder: Path) -> None:
        self._paths = sorted(folder.glob("*/*.jpg"))
        sides = np.array([Image.open(path).size[::-1] for path in self._paths])
        self._boxes = Draws(0, 0).random_boxes(np.arange(len(sides)), sides).tolist()

    def __len__(self) -> int:
        return len(self._paths)

    def __getitem__(self, index: int) -> tuple[Any, int]:
        top, left, height, width = self._boxes[index]
        image = Image.open(io.BytesIO(self._paths[index].read_bytes())).convert("RGB")
        image = image.crop((left, top, left + width, top + height))
        image = image.resize((_SIDE, _SIDE), Image.Resampling.BILINEAR)
        image = image.transpose(Image.Transpose.FLIP_LEFT_RIGHT) if index % 2 else image
        return np.array(image).transpose(2, 0, 1), int(self._paths[index].parent.name)


def _epoch(loader: Any) -> None:
    deque(loader, 0)


def _loaders(folder: Path, jpegs: Sequence[bytes]) -> None:
    source, count = folder / "jpegs", _COPIES * len(jpegs)
    for copy in range(_COPIES):
        (source / str(copy)).mkdir(parents=True)
        for number, file in enumerate(jpegs):
            (source / f"{copy}/{number}.jpg").write_bytes(file)
    gpucodec.compress(source, folder / "repacked", gpucodec.Lossless(), shards=True)
    gpucodec.compress(source, folder / "wavelet", gpucodec.Wavelet(53), shards=True, short_side=256)

    def epoch(name: str, **options: Any) -> Any:
        return partial(
            _epoch, gpucodec.Loader(folder / name, _BATCH, device="cpu", threads=2, **options)
        )

    for name in ("jpegs", "repacked"):
        blocks, pixels = h.race(epoch(name, coefficients=True), epoch(name))
        h.report(f"Loader, {name}: coefficients", _rates(blocks, pixels, count, "pixels"))
    plain = (
        gpucodec.Dataset(source),
        gpucodec.Dataset(source, coefficients={"subsampling": "4:2:0"}),
    )
    pixels, blocks = h.race(*(h.over(own.__getitem__, range(len(jpegs))) for own in plain))
    h.report("Dataset: coefficients as 4:2:0", _rates(blocks, pixels, len(jpegs), "pixels"))
    h.report("Loader: peak memory", _alone(_TRAINING, folder / "repacked", _EPOCHS))
    if not importlib.util.find_spec("torch"):
        h.report("Loader against PyTorch", "skipped; `make test-torch` installs PyTorch")
        return
    theirs = importlib.import_module("torch.utils.data").DataLoader(
        _PillowFolder(source), _BATCH, shuffle=True, num_workers=2, persistent_workers=True
    )
    names = ("jpegs", "repacked", "wavelet")
    other, *times = h.race(partial(_epoch, theirs), *map(epoch, names))
    for name, own in zip(names, times, strict=True):
        h.report(f"Loader, {name}, two cores", _rates(own, other, count, "DataLoader with Pillow"))


def _alone(script: str, *arguments: object) -> str:
    return release1.run(_MEMORY + script, *arguments, old=False).strip()


def _opening(folder: Path) -> None:
    """A manifest of ImageNet's shape, from one real record."""
    store = open_store(folder / "wavelet")
    with store.writing(alone=True) as scratch:
        index = Index(store, scratch)
        first, header = next(index.records()), index.header

        def record(i: int) -> dict[str, Any]:
            stem = f"n{i // 1000:08}/n{i // 1000:08}_{i % 1000:04}"
            own = {"name": stem + ".JPEG", "member": stem + ".gpc", "offset": i % 9000 * 30_000}
            return first | own | {"output_sha256": hashlib.sha256(stem.encode()).hexdigest()}

        index.rewrite(header, map(record, range(_MILLION)), finish=True)
    h.report("Opening a Dataset", _alone(_OPENING, folder / "wavelet"))


def main(data: Path) -> None:
    cv2.setNumThreads(1)
    images = h.photographs(data / "kodak")
    jpegs = h.web_jpegs(images)
    _random_crops("Random crops, web JPEGs", jpegs, jpegs)
    _random_crops("Random crops, web JPEGs, repacked", list(map(gpucodec.repack, jpegs)), jpegs)
    sizes = (shrinking.new_sides(own.shape[1::-1], 256) for own in images)
    small = [
        np.asarray(Image.fromarray(own).resize(size, Image.Resampling.BILINEAR))
        for own, size in zip(images, sizes, strict=True)
    ]
    files = gpucodec.encode_batch(small, gpucodec.Wavelet(53), "cpu")
    _random_crops(
        "Random crops, Wavelet(53) against JPEG 90", files, list(map(h.turbo_encode, small))
    )
    with tempfile.TemporaryDirectory() as folder:
        _loaders(Path(folder), jpegs)
        _opening(Path(folder))
