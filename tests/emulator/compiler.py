"""Builds a kernel file for the emulator, under UBSan, and keeps the result between runs."""

import ctypes
import fcntl
import hashlib
import os
import re
import subprocess
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "emulator"
NATIVE = HERE.parents[1] / "gpucodec" / "native"
COMMAND = [
    os.environ.get("CXX", "c++"),
    "-std=c++20",
    "-O1",
    "-fPIC",
    "-ffp-contract=off",
    "-fno-strict-aliasing",
    "-fno-semantic-interposition",
    "-w",
]
CHECKS = [
    "-fsanitize=bounds,alignment,signed-integer-overflow,shift,float-cast-overflow,integer-divide-by-zero,null",
    "-fno-sanitize-recover=all",
]


def kernel_names(source):
    """Kernels are declared directly, or by a macro that takes their name first."""
    return re.findall(r"^GPC_KERNEL (\w+)\(", source, re.M) + re.findall(
        r"^GPC_[A-Z]+\((\w+),", source, re.M
    )


def _build(text, *arguments):
    ours = b"".join((HERE / name).read_bytes() for name in ("shim.hpp", "runtime.cpp"))
    path = CACHE / (
        hashlib.sha256(repr((text, COMMAND, arguments)).encode() + ours).hexdigest()[:20] + ".so"
    )
    CACHE.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            command = [
                *COMMAND,
                "-shared",
                "-I",
                HERE,
                "-x",
                "c++",
                "-",
                "-x",
                "none",
                *arguments,
                "-o",
                path.with_suffix(".new"),
            ]
            subprocess.run(command, input=text, text=True, check=True)
            path.with_suffix(".new").rename(path)
    return str(path)


@cache
def load(source):
    exports = "".join(f"EXPORT({name})\n" for name in kernel_names(source))
    runtime = _build(
        "",
        str(HERE / "runtime.cpp"),
        str(NATIVE / "common" / "support.cpp"),
        f"-I{NATIVE}",
        f"-I{NATIVE.parents[1]}/cuda_kernels",
        "-O2",
    )
    return ctypes.CDLL(_build(f'#include "shim.hpp"\n{source}\n{exports}', *CHECKS, runtime))
