"""Compares gpucodec with other libraries.

    python -m bench DATA [NAME...]

DATA holds the folders that docs/benchmarks.md lists. Everything runs on one thread unless a line
says otherwise.
"""

import argparse
import importlib
import os
from pathlib import Path

NAMES = (
    "wavelet",
    "batches",
    "quality",
    "visual",
    "large",
    "jpeg",
    "lossless",
    "bounded",
    "classical",
    "published",
    "data_sets",
    "loading",
    "remote",
    "gpu_model",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("names", nargs="*", default=NAMES, help=", ".join(NAMES))
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"there is no benchmark called {', '.join(unknown)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Before NumPy is imported.
    from gpucodec.study import doctor

    print(", ".join(f"{key} {value}" for key, value in doctor.describe().items()))
    for name in arguments.names:
        print(f"\n== {name}", flush=True)
        importlib.import_module(f"bench.{name}").main(arguments.data)


if __name__ == "__main__":
    main()
