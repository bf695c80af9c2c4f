"""The golden files of the container's and the manifest's version 2.

`python -m tests.golden.version2` adds those that are missing, and replaces none.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

import gpucodec
from gpucodec import Bounded, Lossless, Wavelet
from tests.golden.cases import digest
from tests.support import picture, tree, write

FOLDER = Path(__file__).parent / "v2"
SOURCES = tree(FOLDER / "sources")
LAYOUTS = {"folder": {}, "shards": {"shards": True, "shard_size": 12_000}}


def arrays():
    """The cases of `encode`, whose bytes must be the same on every machine."""
    deep = picture(20, 24, 3, "uint16")
    holed = deep.astype(np.float32)
    holed[3:9, 5:], holed[0, 0, 1] = np.nan, -np.inf
    z, y, x = np.indices((11, 24, 40))
    ramps = (x * x * (z + 3) + y * y * x - z * z * z * y) / 997
    return {
        "robust": (deep >> np.array([0, 4, 6], np.uint16), Wavelet(psnr=35, data_range="robust")),
        "missing": (holed, Wavelet(psnr=35)),
        "planes": (deep[..., 0] / 7 - 3000, Lossless()),
        "ranks": (deep.astype(np.int32) // 9000 * -70_001, Lossless()),
        "bands": (picture(2, 80, 260)[:, :3], Lossless()),
        "channel-first": (picture(8, 260, 2).transpose(2, 0, 1), Wavelet(50)),
        "listed-floats": (picture(40, 40, 0) // 9 / np.float32(7), Lossless()),
        "spaced-floats": ((picture(40, 40, 0, "uint16") // 16 * 0.01).astype("f4"), Lossless()),
        "bounded-rounded": (deep[..., 0].astype(np.int64), Bounded(9)),
        "bounded-wavelet": (ramps[0].astype(np.float32), Bounded(0.5)),
        "bounded-differences": ((x * x * y * 7919 % 1009 + z // 9).astype("i2"), Bounded(1)),
        "bounded-volume": (ramps, Bounded(0.02)),
        "bounded-missing": (holed, Bounded(relative_error=0.01)),
        "visual-fixed": (picture(70, 90), Wavelet(45, tune="visual")),
        "visual-float": (picture(33, 47, 4), Wavelet(psnr=46, tune="visual")),
        "visual-wide": (deep[..., 0], Wavelet(100, tune="visual")),
    }


def files():
    """Every .gpc file, by name."""
    stored = tree(FOLDER / "arrays") | tree(FOLDER / "folder")
    return {name: data for name, data in stored.items() if name.endswith(".gpc")}


def pixel_digest(data):
    image = gpucodec.decode(data, "cpu")
    return digest(f"{image.shape} {image.dtype}".encode() + image.tobytes())


def write_opened(source):
    """Shards from a Parquet file, whose records have labels and metadata."""
    import pyarrow.parquet

    notes = {"huggingface": '{"info": {"features": {"label": {"names": ["cat", "dog", "é"]}}}}'}
    columns = {"image": [SOURCES["text.png"]] * 2, "label": [1, 0]}
    pyarrow.parquet.write_table(pyarrow.table(columns, metadata=notes), source / "a.parquet")
    gpucodec.compress(source, FOLDER / "opened", Wavelet(psnr=40), shards=True, open_archives=True)


def main():
    (FOLDER / "arrays").mkdir(exist_ok=True)
    for name, (image, codec) in arrays().items():
        if not (path := FOLDER / "arrays" / f"{name}.gpc").exists():
            path.write_bytes(gpucodec.encode(image, codec))
    for name, options in LAYOUTS.items():
        if not (FOLDER / name).exists():
            with tempfile.TemporaryDirectory() as root:  # The manifest records it.
                gpucodec.compress(
                    write(Path(root), SOURCES), FOLDER / name, Wavelet(psnr=40), **options
                )
    if not (FOLDER / "opened").exists():
        with tempfile.TemporaryDirectory() as root:
            write_opened(Path(root))
    path = FOLDER / "hashes.json"
    hashes = {name: pixel_digest(data) for name, data in files().items()}
    hashes |= json.loads(path.read_text()) if path.exists() else {}
    path.write_text(json.dumps(hashes, indent=1, sort_keys=True) + "\n")


if __name__ == "__main__":
    main()
