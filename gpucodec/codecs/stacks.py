"""The images of a sub-batch that share a shape and a type, as one array on the worker's device."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import alike, like
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Source, sample_ranges
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.metrics.distortion import decibels_of, stack_squares
from gpucodec.typing import Array


class Stack(NamedTuple):
    """`places` says where each is in the sub-batch."""

    places: list[int]
    sources: list[Source]
    pixels: Array  # (N, H, W, C)
    sample_range: SampleRange

    def some(self, which: Sequence[int]) -> "Stack":
        """In rising order."""
        if len(which) == len(self.places):
            return self
        return Stack(
            [self.places[i] for i in which],
            [self.sources[i] for i in which],
            taken(self.pixels, which),
            self.sample_range.of(list(which)),
        )

    def psnrs(self, decoded: Array) -> NDArray[np.float64]:
        """Of each decoded image."""
        errors = stack_squares(self.pixels, decoded.reshape(self.pixels.shape))
        return decibels_of(self.sample_range.high - self.sample_range.low, errors)

    def ratios(self, files: Sequence[bytes]) -> NDArray[np.float64]:
        """Of each image's raw bytes to its file's."""
        return np.array([self.pixels.nbytes / len(files) / len(file) for file in files])


def taken(stack: Array, which: Any) -> Array:
    """Some of a stack, by numbers that are on the host."""
    return stack.take(like(which, stack, np.intp), axis=0)


def stacks_of(worker: Worker, sources: Sequence[Source]) -> Iterator[Stack]:
    """Refuses NaN and infinity."""
    for places in alike([(own.pixels.shape, own.pixels.dtype) for own in sources]):
        own = [sources[i] for i in places]
        pixels = worker.load_stack([source.pixels for source in own])
        limits = [(0.0, 255.0)] * len(own)
        if pixels.itemsize > 1:
            limits = sample_ranges(worker, [pixels[i] for i in range(len(own))], own)
        yield Stack(places, own, pixels, SampleRange(pixels.dtype, *np.array(limits).T))
