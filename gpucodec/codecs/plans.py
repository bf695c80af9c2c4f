"""What a decoder is asked for and what it leaves to the device, and the running of that."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpucodec.backends.arrays import shrink
from gpucodec.backends.protocol import Worker
from gpucodec.native import core
from gpucodec.typing import Array


class Request(NamedTuple):
    """What is wanted of one file."""

    reduce: int = 0
    threads: int = 1
    # Gives the pixels of a stored file, from it, a limit on pixels, and the container's version.
    read_foreign: Callable[[bytes, int, int], Array] | None = None
    max_pixels: int | None = None


class Plan(NamedTuple):
    """A file whose work on the host is done."""

    stage: core.Coded | Callable[[Worker], Array]  # What is left for the device.
    reduced: int = 0  # How many halvings the stage itself makes.
    finish: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, image: Array) -> "Plan":
        """An image that the host has decoded entirely."""
        return cls(lambda worker: worker.load([image])[0])

    @classmethod
    def of_coded(
        cls, file: core.Coded, request: Request, finish: Callable[[Array], Array] | None = None
    ) -> "Plan":
        """Do the host's part of a native codec's file."""
        core.entropy_decode([file], request.threads)
        return cls(file, file.reduce, finish)


def run(worker: Worker, plans: Sequence[Plan], reduce: int) -> list[Array]:
    """Return the (H, W, C) images, on the worker's device. Like stages share their launches."""
    files = [plan.stage for plan in plans if isinstance(plan.stage, core.Coded)]
    decoded = iter(worker.decode(files) if files else ())
    images = []
    for stage, reduced, finish in plans:
        image = next(decoded) if isinstance(stage, core.Coded) else stage(worker)
        images.append(shrink(finish(image) if finish else image, reduce - reduced))
    return images
