"""A codec made of stages, and the search that makes it meet a target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec, Encoded, Source, achieved_psnr, sample_ranges
from gpucodec.codecs.pipeline import recipe
from gpucodec.codecs.pipeline.recipe import Trace
from gpucodec.codecs.rate_control import last_passing
from gpucodec.errors import OptionError
from gpucodec.stages import Code, Quantize
from gpucodec.stages.base import INTEGERS, Stage, rearranges


@dataclass(frozen=True, init=False)
class Pipeline(Codec):
    """A codec made of `gpucodec.stages`. Its files record their recipe as data.

    Quantize() is added if no stage gives integers, and Code if the last is not one. Stages that do
    not fit together raise OptionError.

    Parameters
    ----------
    *stages : Stage
    psnr : float, optional
        The least PSNR of the decoded image, in dB.
    ratio : float, optional
        The least ratio of raw bytes to the file's. Either target is met, for each image, by varying
        the first stage that can be swept.

    Examples
    --------
    >>> import numpy as np, gpucodec
    >>> from gpucodec.stages import Dct, Threshold
    >>> image = np.add.outer(np.arange(64), np.arange(64)).astype(np.uint8)
    >>> data = gpucodec.encode(image, gpucodec.Pipeline(Dct(16), Threshold(), psnr=45))
    >>> gpucodec.metrics.psnr(image, gpucodec.decode(data)) >= 45
    True
    """

    stages: tuple[Stage, ...]
    psnr: float | None
    ratio: float | None

    def __init__(
        self, *stages: Stage, psnr: float | None = None, ratio: float | None = None
    ) -> None:
        recipe.check_order(stages)
        if not any(stage.gives == INTEGERS for stage in stages):
            stages += (Quantize(),)
        if not isinstance(stages[-1], Code):
            stages += (Code("triplets" if any(map(rearranges, stages)) else "rans"),)
        self._set(stages=stages, psnr=None, ratio=None)
        if target := validate.at_most_one("Pipeline", psnr=psnr, ratio=ratio):
            self._set(**{target: validate.positive(target, ratio if psnr is None else psnr)})
            self._swept((1, 1))

    def _swept(self, shape: tuple[int, ...]) -> tuple[int, str, Sequence[Any]]:
        """The stage that a target varies, its field, and the values."""
        for index, stage in enumerate(self.stages):
            if sweep := stage.sweep(shape):
                return index, *sweep
        raise OptionError("no stage of this pipeline can be swept to meet a target")

    def _sweeper(self, start: Trace) -> tuple[Trace, Callable[[Any], Trace], Sequence[Any]]:
        """Run the stages before the swept one, once.

        Returns their trace, a function from a value of the swept field to the finished trace, and
        the values.
        """
        index, field, values = self._swept(start.planes[0].shape)
        common = start.through(self.stages[:index])
        caches: list[dict[str, Any]] = [{} for _ in start.planes]
        swept: Any = self.stages[index]
        return (
            common,
            lambda value: common.through(
                [replace(swept, **{field: value}), *self.stages[index + 1 :]], caches
            ),
            values,
        )

    def _traces(self, worker: Worker, sources: Sequence[Source]) -> Iterator[tuple[Any, Trace]]:
        """Each image on the worker's device, and its way through the stages."""
        images = worker.load([source.pixels for source in sources])
        for source, image, limits in zip(
            sources, images, sample_ranges(worker, images, sources), strict=True
        ):
            with validate.naming(source.label):
                start = Trace.start(image, limits)
                trace = (
                    self._meet_target(start, source, image)
                    if self.psnr or self.ratio
                    else start.through(self.stages)
                )
            yield image, trace

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        return [
            Encoded(trace.pack(source.header), _psnr(image, trace) if measure else None)
            for source, (image, trace) in zip(sources, self._traces(worker, sources), strict=True)
        ]

    def _meet_target(self, start: Trace, source: Source, image: Any) -> Trace:
        _, run, values = self._sweeper(start)
        if self.psnr:
            return run(
                last_passing(values, lambda value: _psnr(image, run(value)), "psnr", self.psnr)
            )
        return run(
            last_passing(
                values[::-1],
                lambda value: image.nbytes / len(run(value).pack(source.header)),
                "ratio",
                self.ratio or 0,
            )
        )


def _psnr(image: Any, trace: Trace) -> float:
    return achieved_psnr(image, trace.picture(), trace.sample_range[1:])
