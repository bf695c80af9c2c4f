"""One side of a race between releases. It uses only names that release 1 has.

It reads pickled jobs from its input, and answers each with a time, or with a result.
"""

import pickle
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gpucodec


def encode(images: list[Any], codec: str, options: dict[str, Any], threads: int = 1) -> Any:
    return gpucodec.encode_batch(images, getattr(gpucodec, codec)(**options), "cpu", threads)


def decode(files: list[bytes], threads: int = 1) -> Any:
    return gpucodec.decode_batch(files, "cpu", threads)


def compress(source: Path) -> list[bytes]:
    out = Path(tempfile.mkdtemp(dir=source.parent))
    gpucodec.compress(source, out, device="cpu", threads=1)
    files = [path.read_bytes() for path in sorted(out.glob("*.gpc"))]
    shutil.rmtree(out)
    return files


def reconstruct(images: list[Any], method: str) -> Any:
    return gpucodec.reconstruct(images, gpucodec.method(method), "cpu", 1)


def sparsify(images: list[Any], method: str) -> Any:
    return [tuple(own) for own in gpucodec.sparsify(images, gpucodec.method(method), "cpu", 1)]


_JOBS: dict[str, Callable[..., Any]] = {
    job.__name__: job for job in (encode, decode, compress, reconstruct, sparsify)
}


def serve() -> None:
    """A job is run once for its result, and then again whenever its time is asked for."""
    job: Callable[[], Any] = list
    while True:
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        if request == "time":
            started = time.perf_counter()
            job()
            answer = time.perf_counter() - started
        elif request == "peak":
            status = Path("/proc/self/status").read_text()
            answer = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1000
        else:
            job = partial(_JOBS[request[0]], *request[1:])
            answer = job()
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    serve()
