"""Loads the build of the C++ core that suits this processor."""

import importlib
import os
from typing import Any

INSTRUCTION_SETS: list[str] = importlib.import_module(f"{__name__}._processor").instruction_sets
INSTRUCTION_SET = os.environ.get("GPUCODEC_SIMD") or INSTRUCTION_SETS[-1]
if INSTRUCTION_SET not in INSTRUCTION_SETS:
    raise ImportError(
        f"GPUCODEC_SIMD is {INSTRUCTION_SET!r}, but this processor runs only "
        f"{', '.join(INSTRUCTION_SETS)}"
    )
core: Any = importlib.import_module(f"{__name__}._{INSTRUCTION_SET}")
