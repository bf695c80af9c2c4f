"""Puts the photographs that scikit-image ships into a folder, for `make demo`."""

import importlib
import sys
from pathlib import Path

from PIL import Image


def main() -> None:
    folder, data = Path(sys.argv[1]), importlib.import_module("skimage.data")
    folder.mkdir(parents=True, exist_ok=True)
    for name in (
        "astronaut",
        "camera",
        "chelsea",
        "coffee",
        "hubble_deep_field",
        "retina",
        "rocket",
    ):
        Image.fromarray(getattr(data, name)()).save(folder / f"{name}.png")


if __name__ == "__main__":
    main()
