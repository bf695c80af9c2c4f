"""A codec made of stages, and the search that makes it meet a target."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import alike
from gpucodec.backends.protocol import Worker
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.pipeline import recipe
from gpucodec.codecs.pipeline.recipe import Trace
from gpucodec.codecs.rate_control import last_passing
from gpucodec.codecs.stacks import Stack, stacks_of
from gpucodec.errors import OptionError
from gpucodec.stages import Code, Quantize
from gpucodec.stages.base import INTEGERS, Stage, rearranges, takes_stacks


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

    def _sweeper(self, start: Trace) -> tuple[Trace, Callable[..., Trace], Sequence[Any]]:
        """Run the stages before the swept one, once.

        Returns their trace, a function from a value of the swept field to the finished trace, and
        the values. For a stack, it also takes the images that are wanted; or a value for each.
        """
        index, field, values = self._swept(start.planes[0].shape[-2:])
        common = start.through(self.stages[:index])
        caches: list[dict[str, Any]] = [{} for _ in start.planes]
        swept: Any = self.stages[index]

        def run(value: Any, which: Sequence[int] | None = None) -> Trace:
            each = value if isinstance(value, np.ndarray) else None
            first = replace(swept, **{field: value if each is None else each[0].item()})
            own = common if which is None else common.some(which)
            return own.through(
                [first, *self.stages[index + 1 :]], caches if own is common else (), each
            )

        return common, run, values

    def _varies_freely(self) -> bool:
        """Whether one run of a stack can give each image its own value of the swept field."""
        stage, *rest = self.stages[self._swept((1, 1))[0] :]
        if stage._leading and stage.gives != INTEGERS:  # Rows of zeros must change nothing.
            return rest[:-1] == [Quantize()]
        return bool(stage._varied)

    def _traces(self, worker: Worker, sources: Sequence[Source]) -> Iterator[tuple[Stack, Trace]]:
        """Stacks on the worker's device, and their way through the stages.

        A stage from elsewhere knows nothing of stacks. Then each trace is of one image.
        """
        together = all(map(takes_stacks, self.stages))
        for whole in stacks_of(worker, sources):
            for stack in (
                [whole] if together else (whole.some([i]) for i in range(len(whole.places)))
            ):
                which: Any = slice(None) if together else 0
                start = Trace.start(stack.pixels[which], stack.sample_range.of(which))
                if self.psnr or self.ratio:
                    yield from self._meet_target(worker, stack, start, together)
                else:
                    with validate.naming(stack.sources[0].label):
                        trace = start.through(self.stages)
                    yield stack, trace

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        results: dict[int, Encoded] = {}
        for stack, trace in self._traces(worker, sources):
            psnrs = stack.psnrs(trace.picture()).tolist() if measure else [None] * len(stack.places)
            results.update(
                zip(stack.places, map(Encoded, _files(worker, stack, trace), psnrs), strict=True)
            )
        return [results[i] for i in range(len(sources))]

    def _meet_target(
        self, worker: Worker, stack: Stack, start: Trace, together: bool
    ) -> list[tuple[Stack, Trace]]:
        labels = [source.label for source in stack.sources]
        with validate.naming(labels[0]):
            _, run, swept = self._sweeper(start)
        values, freely = swept if self.psnr else swept[::-1], together and self._varies_freely()
        table = np.array(values) if freely else np.empty(0)

        def traces(tried: NDArray[np.intp]) -> Iterator[tuple[list[int], Trace]]:
            with validate.naming(labels[0]):
                if freely:
                    yield list(range(len(tried))), run(table[tried])
                    return
                for which in alike(tried.tolist()):
                    yield which, run(values[tried[which[0]]], which)

        def score(tried: NDArray[np.intp]) -> NDArray[np.float64]:
            scores = np.empty(len(tried))
            for which, trace in traces(tried):
                own = stack.some(which)
                scores[which] = (
                    own.psnrs(trace.picture())
                    if self.psnr
                    else own.ratios(_files(worker, own, trace))
                )
            return scores

        name, target = ("psnr", self.psnr) if self.psnr else ("ratio", self.ratio or 0)
        found = last_passing(len(values), score, name, target, labels)
        return [(stack.some(which), trace) for which, trace in traces(found)]


def _files(worker: Worker, stack: Stack, trace: Trace) -> list[bytes]:
    def pack(pair: tuple[Trace, Source]) -> bytes:
        with validate.naming(pair[1].label):
            return pair[0].pack(pair[1].header)

    traces = trace._replace(planes=worker.fetch(trace.planes)).apart()
    return parallel_map(pack, list(zip(traces, stack.sources, strict=True)), worker.threads)
