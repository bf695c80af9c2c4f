"""The inner loops in C++, and the loading of the build that suits this processor.

The folders hold its source, and `_core.pyi` its interface.
"""

import importlib
import os
from typing import TYPE_CHECKING

__all__ = ["INSTRUCTION_SET", "INSTRUCTION_SETS", "core"]

INSTRUCTION_SETS: list[str] = importlib.import_module(f"{__name__}._processor").instruction_sets
INSTRUCTION_SET = os.environ.get("GPUCODEC_SIMD") or INSTRUCTION_SETS[-1]
if INSTRUCTION_SET not in INSTRUCTION_SETS:
    raise ImportError(
        f"GPUCODEC_SIMD is {INSTRUCTION_SET!r}, but this processor runs only "
        f"{', '.join(INSTRUCTION_SETS)}"
    )
if TYPE_CHECKING:
    from gpucodec.native import _core as core
else:
    core = importlib.import_module(f"{__name__}._{INSTRUCTION_SET}")
