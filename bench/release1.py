"""Release 1 as a peer: built from this repository's history, and run in processes of its own."""

import io
import os
import pickle
import subprocess
import sys
import sysconfig
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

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


def _launch(old: bool, *arguments: object) -> tuple[list[str], dict[str, str]]:
    flags, environment = ["-P"], dict(os.environ)
    if old:  # Without `site`, an editable install of this code is not found.
        flags.append("-S")
        environment["PYTHONPATH"] = os.pathsep.join(
            [str(_installed()), sysconfig.get_path("purelib")]
        )
    return [sys.executable, *flags, *map(str, arguments)], environment


def run(script: str, *arguments: object, old: bool) -> str:
    """What a script prints, under release 1 if `old`, and otherwise under this code."""
    command, environment = _launch(old, "-c", script, *arguments)
    return subprocess.run(
        command, env=environment, check=True, text=True, stdout=subprocess.PIPE
    ).stdout


class Contender(subprocess.Popen[bytes]):
    """A process that runs the jobs of contender.py, under release 1 if `old`."""

    def __init__(self, *, old: bool) -> None:
        command, environment = _launch(old, Path(__file__).with_name("contender.py"))
        super().__init__(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def send(self, request: object) -> None:
        assert self.stdin
        pickle.dump(request, self.stdin)
        self.stdin.flush()

    def receive(self) -> Any:
        assert self.stdout
        return pickle.load(self.stdout)

    def ask(self, request: object) -> Any:
        self.send(request)
        return self.receive()
