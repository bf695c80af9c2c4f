"""What a decoder is asked for and what it leaves to the device, and the running of that."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from gpucodec.backends.arrays import alike, shrink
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


class Stackable(NamedTuple):
    """A part of work that runs with all the others of its key, and gives (N, H, W, C)."""

    key: Hashable
    run: Callable[[Worker, list[Any]], Array]
    part: Any


class Plan(NamedTuple):
    """A file whose work on the host is done."""

    stage: core.Coded | Stackable | Callable[[Worker], Array]  # What is left for the device.
    reduced: int = 0  # How many halvings the stage itself makes.
    finish: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, image: Array) -> "Plan":
        """An image that the host has decoded entirely."""
        return cls(Stackable((image.shape, image.dtype), _load, image))

    @classmethod
    def of_coded(
        cls, file: core.Coded, request: Request, finish: Callable[[Array], Array] | None = None
    ) -> "Plan":
        """Do the host's part of a native codec's file."""
        core.entropy_decode([file], request.threads)
        return cls(file, file.reduce, finish)


def _load(worker: Worker, images: list[Array]) -> Array:
    return worker.load_stack(images)


def run(worker: Worker, plans: Sequence[Plan], reduce: int) -> list[Array]:
    """Return the (H, W, C) images, on the worker's device. Like stages share their launches."""
    files = [plan.stage for plan in plans if isinstance(plan.stage, core.Coded)]
    decoded = iter(worker.decode(files) if files else ())
    images: dict[int, Array] = {}
    parts = [(i, own.stage) for i, own in enumerate(plans) if isinstance(own.stage, Stackable)]
    for places in alike([(own.run, own.key, plans[i].reduced) for i, own in parts]):
        first, stage = parts[places[0]]
        stack = stage.run(worker, [parts[k][1].part for k in places])
        stack = shrink(stack, reduce - plans[first].reduced)
        images.update((parts[k][0], stack[n]) for n, k in enumerate(places))
    for i, (own, reduced, finish) in enumerate(plans):
        if not isinstance(own, Stackable):
            image = next(decoded) if isinstance(own, core.Coded) else own(worker)
            images[i] = shrink(finish(image) if finish else image, reduce - reduced)
    return [images[i] for i in range(len(plans))]
