"""One file through compress, verify and decompress."""

import io
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile

import gpucodec
from gpucodec.dataset.names import MANIFEST
from tests.support import write


class Trip(NamedTuple):
    source: Path
    restored: Path
    record: dict
    stored: Path
    warnings: list

    @property
    def is_same(self):
        return self.restored.read_bytes() == self.source.read_bytes()

    def pixels(self, **options):
        return gpucodec.Dataset(self.stored.parent, **options)[0]


def through(folder, name, data, codec=None, keep_names=False, **options):
    write(folder / "in", {name: data})
    summary = gpucodec.compress(folder / "in", folder / "out", codec, **options)
    checked = gpucodec.verify(folder / "out", folder / "in")
    back = gpucodec.decompress(folder / "out", folder / "back", keep_names=keep_names)
    assert (summary.failures, checked.failures, back.failures) == ({}, {}, {})
    assert abs((checked.lowest_psnr or 0) - (summary.lowest_psnr or 0)) < 3
    (restored,) = (path for path in (folder / "back").rglob("*") if path.is_file())
    record = json.loads((folder / "out" / MANIFEST).read_text().splitlines()[1])
    stored = folder / "out" / record["output"]
    return Trip(folder / "in" / name, restored, record, stored, summary.warnings)


def tiff(array, **options):
    tifffile.imwrite(buffer := io.BytesIO(), array, **options)
    return buffer.getvalue()


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def scene(height=96, width=112, channels=3, dtype="uint8", seed=0):
    """Smooth shapes with grain, as in a photograph. Deep samples have 12 bits."""
    rng = np.random.default_rng(seed)
    y, x, c = np.indices((height, width, channels or 1))
    waves = np.sin(x / 9 + c + seed) * np.cos(y / 13 + c / 2) * 100 + 128
    values = (waves + rng.normal(0, 2, y.shape)) * (1 if dtype == "uint8" else 16)
    return (values if channels else values[..., 0]).astype(dtype)
