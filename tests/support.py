"""Pictures to test with, and small helpers."""

import ctypes
import importlib.util
import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
from PIL import Image

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("GPUCODEC_TEST_DATA", ROOT.parent / "shared" / "data"))
DTYPES = ("uint8", "uint16", "int16", "float32")


def picture(height, width, channels=3, dtype="uint8", seed=0):
    """Ramps, edges and noise, from integers alone so that every machine makes the same one."""
    y, x, c = np.indices((height, width, channels or 1))
    noise = ((x + 1009 * y + 7919 * (c + 300 * seed)) ** 2 * 2654435761 >> 20) % 4096
    ramps = abs((37 * x + 23 * y + 500 * c + 911 * seed) % 5000 - 2500)
    value = ramps + 900 * ((x + 2 * y) // 29 % 2) + noise // (6 + 60 * (y // 16 % 2))
    value = value if channels else value[..., 0]
    return {
        "uint8": value >> 4,
        "uint16": value * 15 + value % 7,
        "int16": value - 2000,
        "float32": value / 4096 - 0.25,
    }[dtype].astype(dtype)


def saved(image, name, **options):
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(
        buffer := io.BytesIO(), name, **options
    )
    return buffer.getvalue()


def pillow_pixels(data):
    image = Image.open(io.BytesIO(data))
    return np.asarray(image if image.mode == "L" else image.convert("RGB"))


def host(array):
    return array if isinstance(array, np.ndarray) else array.get()


def on(device, array):
    return array if device == "cpu" else sys.modules["cupy"].asarray(array)


def assert_same(actual, expected):
    np.testing.assert_array_equal(host(actual), host(expected), strict=True)


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in sorted(Path(folder).rglob("*"))
        if path.is_file()
    }


def outputs(files):
    """A tree, less its manifest."""
    return {name: data for name, data in files.items() if name != "gpucodec-manifest.jsonl"}


def command(*arguments, **options):
    """Run `gpucodec` in a process of its own."""
    return python("-m", "gpucodec", *arguments, **options)


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=ROOT,
        check=False,
        **options,
    )


def has_gpu():
    try:
        driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
    except OSError:
        return False
    return (
        driver.cuInit(0) == 0
        and driver.cuDeviceGetCount(ctypes.byref(count)) == 0
        and count.value > 0
    )


def use_other_build():
    """Take the native core from the folder that GPUCODEC_TEST_NATIVE names, such as a sanitized
    one.
    """
    for path in (
        Path(os.environ["GPUCODEC_TEST_NATIVE"]).glob("_*.so")
        if "GPUCODEC_TEST_NATIVE" in os.environ
        else ()
    ):
        spec = importlib.util.spec_from_file_location(
            f"gpucodec.native.{path.name.partition('.')[0]}", path
        )
        sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)


def write(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def tar(members):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in members.items():
            (info := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return buffer.getvalue()
