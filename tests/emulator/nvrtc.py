"""Compiles the kernels with the real NVRTC, which needs no GPU. Prints their resources as JSON.

    python -m tests.emulator.nvrtc ARCHITECTURE...

It goes through CuPy's private interface, as the public one wants a device.
"""

import io
import json
import re
import sys

import cupy

from gpucodec.backends.cuda import sources


def resources(name, architecture):
    options = cupy._core.core.assemble_cupy_compiler_options(sources.OPTIONS)
    options += (
        "-ftz=true",
        f"-arch=sm_{architecture}",
        "--device-as-default-execution-space",
        "--ptxas-options=-v",
    )
    program = cupy.cuda.compiler._NVRTCProgram(sources.source(name), f"{name}.cu", method="cubin")
    program.compile(options, log := io.StringIO())
    found = {}
    for part in log.getvalue().split("Compiling entry function '")[1:]:
        fields = {
            "registers": "registers",
            "shared": "bytes smem",
            "local": "bytes stack frame",
            "spills": "bytes spill stores",
        }
        matches = {key: re.search(rf"(\d+) {text}", part) for key, text in fields.items()}
        found[part.partition("'")[0]] = {
            key: int(match[1]) if match or key != "shared" else 0 for key, match in matches.items()
        }
    return found


if __name__ == "__main__":
    print(
        json.dumps(
            {
                a: {k: v for name in sources.files() for k, v in resources(name, a).items()}
                for a in sys.argv[1:]
            }
        )
    )
