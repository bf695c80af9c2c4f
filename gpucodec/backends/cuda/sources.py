"""The text of the kernels, ready for NVRTC."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
# A wheel has them inside the package, and a checkout beside it.
FOLDER = next(
    path for path in (_PACKAGE / "cuda_kernels", _PACKAGE.parent / "cuda_kernels") if path.is_dir()
)

# Contraction would make float results differ from the CPU's.
OPTIONS = ("--std=c++17", "--fmad=false")


def files() -> list[str]:
    """The names of the kernel files, without their suffix."""
    return sorted(path.stem for path in FOLDER.glob("*.cu"))


def source(name: str) -> str:
    """One file with our headers written into it: CuPy's cache does not see included files."""
    seen: set[Path] = set()

    def expand(file: Path) -> str:
        if file in seen:
            return ""
        seen.add(file)
        text = file.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda match: expand(file.parent / match[1]), text)

    return expand(FOLDER / f"{name}.cu")
