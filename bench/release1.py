"""Release 1 as a peer: built from this repository's history, and run in processes of its own."""

import io
import os
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from functools import cache
from pathlib import Path

COMMIT = "623e159"
_ROOT = Path(__file__).parents[1]
_FOLDER = _ROOT / "build" / "release1"


@cache
def _installed() -> Path:
    if not (_FOLDER / "gpucodec").is_dir():
        print(f"(Compiling commit {COMMIT}, once.)", flush=True)
        source = subprocess.run(
            ["git", "archive", COMMIT], cwd=_ROOT, check=True, capture_output=True
        )
        with tempfile.TemporaryDirectory() as folder:
            with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
                archive.extractall(folder, filter="data")
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", _FOLDER, folder], check=True)
    return _FOLDER


def run(script: str, *arguments: object, old: bool) -> str:
    """What a script prints, under release 1 if `old`, and otherwise under this code."""
    flags, environment = ["-P"], dict(os.environ)
    if old:  # Without `site`, an editable install of this code is not found.
        flags.append("-S")
        environment["PYTHONPATH"] = os.pathsep.join(
            [str(_installed()), sysconfig.get_path("purelib")]
        )
    command = [sys.executable, *flags, "-c", script, *map(str, arguments)]
    return subprocess.run(
        command, env=environment, check=True, text=True, stdout=subprocess.PIPE
    ).stdout
