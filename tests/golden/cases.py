"""Files that every release must decode, and that every machine must write.

python -m tests.golden.cases          checks this build, without pytest
python -m tests.golden.cases --add    writes the cases that have no file yet
"""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np

import gpucodec
from gpucodec import Jpeg, Lossless, LosslessJpeg, Wavelet, native
from tests.support import host, picture

FOLDER = Path(__file__).parent
HASHES = FOLDER / "hashes.json"
RELEASE_1 = FOLDER / "release1"  # More that commit 623e159 wrote.

# The same bytes and pixels everywhere.
EXACT = {
    "wavelet-fixed.gpc": (Wavelet(45), (131, 150, 3)),
    "wavelet-float.gpc": (Wavelet(psnr=46), (33, 47, 3)),
    "wavelet-psnr.gpc": (Wavelet(psnr=33), (70, 90, 4)),
    "wavelet-bpp.gpc": (Wavelet(bpp=2), (64, 65, 0, "int16")),
    "wavelet-wide.gpc": (Wavelet(psnr=80), (20, 21, 2, "float32")),
    "wavelet-bands.gpc": (Wavelet((90, 20, 40, 60, 80)), (18, 19, 5, "uint16")),
    "lossless-colour.gpc": (Lossless(), (40, 67, 3)),
    "lossless-deep.gpc": (Lossless(), (30, 41, 0, "uint16")),
    "lossless-float.gpc": (Lossless(), (9, 11, 1, "float32")),
    "baseline.jpg": (Jpeg(85), (37, 53, 3)),
    "progressive.jpg": (Jpeg(95, "4:2:2", progressive=True, restart_interval=3), (37, 53, 3)),
    "lossless.jpg": (LosslessJpeg(6), (12, 13, 1, "int16")),
}
# Too large to keep: only their hashes are.
LARGE = {
    "large-wavelet": (Wavelet(70), (1100, 1003, 3)),
    "large-lossless": (Lossless(), (1100, 1003, 3)),
    "large-jpeg": (Jpeg(), (1100, 1003, 3)),
}
# Within one level everywhere. Their pixels are kept beside them.
CLOSE = [
    name
    for name in gpucodec.METHODS
    if name not in ("wavelet", "jpeg", "lossless", "lossless-jpeg")
]


def digest(data):
    return hashlib.sha256(data).hexdigest()[:32]


def pixel_digest(file, device="cpu", threads=None):
    pixels = host(gpucodec.decode(file, device, threads))
    return digest(f"{pixels.shape}{pixels.dtype}".encode() + pixels.tobytes())


def make(name, device="cpu", threads=None):
    if name.startswith("repack-"):
        return gpucodec.repack(
            make(name.removeprefix("repack-").removesuffix(".gpc"), device, threads), threads
        )
    codec, shape = (EXACT | LARGE)[name]
    return gpucodec.encode(picture(*shape), codec, device, threads)


def names():
    return [
        *EXACT,
        "repack-baseline.jpg.gpc",
        "repack-progressive.jpg.gpc",
        *LARGE,
        "repack-large-jpeg",
    ]


def check(name, device="cpu", threads=None):
    expected, file = json.loads(HASHES.read_text())[name], make(name, device, threads)
    assert digest(file) == expected["file"], f"{name}: the bytes differ"
    assert (
        pixel_digest((FOLDER / name).read_bytes() if "." in name else file, device, threads)
        == expected["pixels"]
    ), f"{name}: the pixels differ"


def check_close(name, device="cpu"):
    decoded = host(gpucodec.decode((FOLDER / f"method-{name}.gpc").read_bytes(), device))
    assert gpucodec.metrics.max_error(np.load(FOLDER / "methods.npz")[name], decoded) <= 1, name


def add():
    hashes = json.loads(HASHES.read_text()) if HASHES.exists() else {}
    for name in (name for name in names() if name not in hashes):
        hashes[name] = {"file": digest(file := make(name)), "pixels": pixel_digest(file)}
        if "." in name:
            (FOLDER / name).write_bytes(file)
    HASHES.write_text(json.dumps(hashes, indent=1) + "\n")
    pixels = dict(np.load(FOLDER / "methods.npz")) if (FOLDER / "methods.npz").exists() else {}
    for name in (name for name in CLOSE if name not in pixels):
        (FOLDER / f"method-{name}.gpc").write_bytes(
            file := gpucodec.encode(picture(13, 18), gpucodec.method(name), "cpu")
        )
        pixels[name] = gpucodec.decode(file, "cpu")
    np.savez_compressed(FOLDER / "methods.npz", **pixels)


if __name__ == "__main__":
    if sys.argv[1:] == ["--add"]:
        add()
    for case in names():
        check(case)
    for case in CLOSE:
        check_close(case)
    print(f"{len(names()) + len(CLOSE)} golden cases match under {native.INSTRUCTION_SET}")
