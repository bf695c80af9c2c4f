"""Makes one training batch, from the numbers of its samples."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.api import fused, windows
from gpucodec.api.opened import Opened
from gpucodec.backends.protocol import Backend
from gpucodec.errors import CodecError, OptionError
from gpucodec.training import sampling
from gpucodec.training.coefficients import delivered
from gpucodec.training.dataset import Dataset
from gpucodec.training.resized_blocks import BlockForm, resized_blocks
from gpucodec.training.streaming import Fetched


class Batch(NamedTuple):
    """With no images if all were skipped."""

    images: Any
    labels: Any
    skipped: dict[str, str]  # The cause, for each name.


def _faults(make: Callable[[list[int]], Any], which: list[int]) -> Iterator[tuple[int, str]]:
    """Halves a part that fails until the samples at fault are found."""
    for half in filter(None, (which[: len(which) // 2], which[len(which) // 2 :])):
        try:
            make(half)
        except OptionError:
            raise
        except CodecError as error:
            yield from _faults(make, half) if len(half) > 1 else [(half[0], str(error))]


class BatchMaker(NamedTuple):
    """`edit` has all but the boxes and the flips."""

    dataset: Dataset
    edit: fused.Edit
    crop: str | None
    flip: bool
    form: BlockForm | None  # For coefficients in place of pixels.
    skips: bool
    threads: int

    def make(
        self,
        backend: Backend,
        draws: sampling.Draws,
        samples: NDArray[np.int64],
        fetched: Fetched | None,
    ) -> Batch:
        """Raises for a sample that cannot be read, unless it `skips` those."""
        locator, places = self.dataset._locator, self.dataset._places(samples.tolist())
        names = list(map(locator.name, places))
        data = locator.read_many(places, self.threads, fetched() if fetched else None)
        causes: dict[int, str] = {}

        def made(which: list[int]) -> Any:
            for i in which:
                data[i] = data[i] or locator.read(places[i])
            return self._images(
                backend, draws, samples[which], [data[i] for i in which], [names[i] for i in which]
            )

        kept = list(range(len(samples)))
        try:
            images = made(kept)
        except CodecError:
            if not self.skips:
                raise
            causes = dict(_faults(made, kept))
            kept = [i for i in kept if i not in causes]
            images = made(kept)
        labels = self.dataset.labels[samples[kept]]
        if kept:
            (labels,) = backend.run(
                lambda worker, own: worker.deliver(own), [labels], [len(kept)], 1
            )
        else:
            labels = backend.empty((0,), labels.dtype)
        return Batch(images, labels, {names[i]: cause for i, cause in causes.items()})

    def _images(
        self,
        backend: Backend,
        draws: sampling.Draws,
        samples: NDArray[np.int64],
        data: list[Any],
        names: list[str],
    ) -> Any:
        edit, limit = self.edit, self.dataset._max_pixels
        opened = Opened(
            data, names, edit.reduce or 0, edit.mode, self.threads, limit, for_training=True
        )
        sides = opened.shapes[:, :2]
        if self.crop == "random":
            boxes = draws.random_boxes(samples, sides)
        elif self.crop == "center":
            boxes = sampling.centre_boxes(sides, edit.size or (1, 1))
        else:
            boxes = windows.within(None, sides, names)
        edit = edit._replace(
            boxes=boxes, flips=draws.flips(samples) if self.flip else [False] * len(data)
        )
        if self.form:
            return delivered(
                resized_blocks(opened, edit, self.form, self.threads), self.form, backend
            )
        _, size, channels, dtype = fused.common_form(opened, edit) if data else self._nothing()
        if edit.normalisation:
            edit = edit._replace(normalisation=edit.normalisation.for_channels(channels))
        shape = (channels, *size) if edit.layout == "CHW" else (*size, channels)
        images = backend.empty((len(data), *shape), dtype)
        pictures = fused.as_pictures(images, 1, edit.layout)
        fused.fill(backend, opened, edit, {i: pictures[i] for i in range(len(data))}, self.threads)
        return images

    def _nothing(self) -> tuple[tuple[int, ...], tuple[int, int], int, np.dtype[Any]]:
        edit = self.edit
        channels = (
            3 if edit.mode == "RGB" else len(edit.normalisation.mean) if edit.normalisation else 1
        )
        return (
            (),
            edit.size or (0, 0),
            channels,
            np.dtype(np.float32 if edit.normalisation else np.uint8),
        )
