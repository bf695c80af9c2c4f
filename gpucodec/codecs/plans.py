"""What a decoder is asked for and what it leaves to the device, and the running of that."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpucodec.backends.arrays import namespace
from gpucodec.backends.protocol import Blocks, Synthesis, Worker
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

    stage: Synthesis | Blocks | Callable[[Worker], Array]  # What is left for the device.
    reduced: int = 0  # How many halvings the stage itself makes.
    finish: Callable[[Array], Array] | None = None

    @classmethod
    def of(cls, image: Array) -> "Plan":
        """An image that the host has decoded entirely."""
        return cls(lambda worker: worker.load([image])[0])


def run(worker: Worker, plans: Sequence[Plan], reduce: int) -> list[Array]:
    """Return the (H, W, C) images, on the worker's device. Like stages share their launches."""
    syntheses = [plan.stage for plan in plans if isinstance(plan.stage, Synthesis)]
    blocks = [plan.stage for plan in plans if isinstance(plan.stage, Blocks)]
    from_bands = iter(worker.synthesise(syntheses) if syntheses else ())
    from_blocks = iter(worker.jpeg_inverse(blocks) if blocks else ())
    images: list[Array] = []
    image: Array
    for stage, reduced, finish in plans:
        if isinstance(stage, Synthesis):
            image = next(from_bands)
        else:
            image = next(from_blocks) if isinstance(stage, Blocks) else stage(worker)
        images.append(shrink(finish(image) if finish else image, reduce - reduced))
    return images


def shrink(image: Array, times: int) -> Array:
    """Halve the last three axes' (H, W, C) picture `times` times, by the means of 2 x 2 pixels.

    An odd last row or column is paired with itself. Whole numbers round half up each time.
    """
    if times == 0:
        return image
    xp = namespace(image)
    dtype = image.dtype
    whole = dtype.kind in "iu"
    for _ in range(times):
        height, width = image.shape[-3:-1]
        if height == width == 1:
            break
        if height % 2:
            image = xp.concatenate([image, image[..., -1:, :, :]], axis=-3)
        if width % 2:
            image = xp.concatenate([image, image[..., -1:, :]], axis=-2)
        exact = (
            (np.int32 if dtype.itemsize < 4 else np.int64) if whole else np.result_type(dtype, "f8")
        )
        with np.errstate(invalid="ignore", over="ignore"):  # Infinities may meet.
            rows = image[..., ::2, :, :].astype(exact) + image[..., 1::2, :, :].astype(exact)
            total = rows[..., ::2, :] + rows[..., 1::2, :]
        image = ((total + 2) >> 2 if whole else total / 4).astype(dtype)
    return image
