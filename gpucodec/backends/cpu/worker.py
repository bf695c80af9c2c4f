"""The stages of the codecs on the host, each a call to the native core."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gpucodec.backends.arrays import assign, on_gpu, stacked, to_host
from gpucodec.backends.protocol import Blocks, Coding, Framing, Targets
from gpucodec.native import core
from gpucodec.typing import Array


class CpuWorker:
    """See protocol.Worker."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def load(self, images: Sequence[Array]) -> list[Array]:
        return [np.ascontiguousarray(to_host(image)) for image in images]

    def load_stack(self, images: Sequence[Array]) -> Array:
        return np.ascontiguousarray(
            stacked([a if isinstance(a, np.ndarray) else to_host(a) for a in images])
        )

    def packing_hints(self, images: Sequence[Array]) -> list[tuple[bool, bool]]:
        return core.packing_hints(images, [image.size for image in images], self.threads)

    def ranges(self, images: Sequence[Array]) -> list[tuple[float, float]]:
        return core.Stages(images, None).ranges(range(len(images)))

    def analyse(self, images: Sequence[Array], jobs: Sequence[core.Job]) -> None:
        core.Stages(images, None).analyse(core.BandTable(jobs))

    def encode(
        self,
        encoder: core.Encoder,
        images: Sequence[Array],
        framings: Sequence[Framing],
        measure: bool,
    ) -> list[Coding]:
        return encoder.encode(images, framings, measure, self.threads)

    def decode(self, files: Sequence[core.Coded]) -> list[Array]:
        return core.decode_files(files, self.threads)

    def decode_regions(self, files: Sequence[core.Coded], targets: Targets) -> None:
        with _on_host(targets.outs) as outs:
            core.decode_regions(files, outs, targets.flips, targets.levels, self.threads)

    def resample(self, images: Sequence[Array], targets: Targets, nearest: bool = False) -> None:
        with _on_host(targets.outs) as outs:
            core.resample(list(images), outs, targets.flips, nearest, targets.levels, self.threads)

    def jpeg_forward(self, images: Sequence[Array], plans: Sequence[Blocks]) -> list[Array]:
        results = []
        for image, plan in zip(images, plans, strict=True):
            out = core.scratch(2 * plan.frame.coefficient_count).view(np.int16)
            core.jpeg_forward(image, plan.frame, plan.tables, out, self.threads)
            results.append(out)
        return results

    def jpeg_inverse(self, plans: Sequence[Blocks], coefficients: Sequence[Array]) -> list[Array]:
        images = [
            core.scratch(math.prod(own.frame.shape)).reshape(own.frame.shape) for own in plans
        ]
        for (frame, tables, colour, _), own, image in zip(plans, coefficients, images, strict=True):
            core.jpeg_inverse(own, frame, tables, colour, image, self.threads)
        return images

    def fetch(self, arrays: Sequence[Array]) -> list[Array]:
        return list(arrays)

    def deliver(self, images: Sequence[Array]) -> list[Array]:
        return list(map(np.ascontiguousarray, images))


@contextmanager
def _on_host(outs: list[Array]) -> Iterator[list[Array]]:
    """Stand-ins for arrays of a GPU. Those of one call are all in one place."""
    if not (outs and on_gpu(outs[0])):
        yield outs
        return
    yield (made := [np.empty(out.shape, out.dtype) for out in outs])
    for out, own in zip(outs, made, strict=True):
        assign(out, own)
