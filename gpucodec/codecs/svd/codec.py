"""The options of the SVD codec."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.rate_control import last_passing
from gpucodec.codecs.stacks import Stack, stacks_of
from gpucodec.codecs.svd.encoder import Decomposition, decompose, meet_psnr
from gpucodec.codecs.svd.format import Factors

_FIRST_RANK = 32  # Tried first for a PSNR target, and doubled as needed.


@dataclass(frozen=True)
class Svd(Codec):
    """Truncated singular value decomposition. Give one of `rank`, `psnr` and `ratio`.

    Parameters
    ----------
    rank : int, optional
        The terms kept for each channel. The default is 32.
    psnr : float, optional
        The least PSNR of the decoded image, in dB. Colours are decorrelated, and each channel gets
        the rank that it needs.
    ratio : float, optional
        The least ratio of raw bytes to the file's.
    """

    rank: int | None = None
    _: KW_ONLY
    psnr: float | None = None
    ratio: float | None = None

    def __post_init__(self) -> None:
        given = validate.at_most_one("Svd", rank=self.rank, psnr=self.psnr, ratio=self.ratio)
        if given in ("psnr", "ratio"):
            self._set(**{given: validate.positive(given, getattr(self, given))})
        else:
            self._set(rank=validate.integer("rank", self.rank, 1) if given else 32)

    def _factors(
        self, worker: Worker, sources: Sequence[Source]
    ) -> Iterator[tuple[Stack, Factors]]:
        """Under a target, the rank doubles for those images that need more terms."""
        for stack in stacks_of(worker, sources):
            rank, mixed = self.rank or _FIRST_RANK, bool(self.psnr) and stack.pixels.shape[3] == 3
            while True:
                ready, factors = self._choose(worker, decompose(stack, rank, mixed))
                if factors:
                    yield stack.some(ready.tolist()), factors
                if len(ready) == len(stack.places):
                    break
                stack, rank = (
                    stack.some(np.delete(range(len(stack.places)), ready).tolist()),
                    2 * rank,
                )

    def _choose(
        self, worker: Worker, terms: Decomposition
    ) -> tuple[NDArray[np.intp], Factors | None]:
        """The images that have enough terms, and their factors."""
        if self.psnr:
            return meet_psnr(terms, self.psnr)
        stack, most = terms.stack, terms.values.shape[2]
        if not self.ratio:
            return np.arange(len(stack.places)), terms.at_rank(self.rank)
        ranks = 1 + last_passing(
            most,
            lambda tried: stack.ratios(_files(worker, stack, terms.at_rank(tried + 1))),
            "ratio",
            self.ratio,
            [source.label for source in stack.sources],
        )
        ready = np.flatnonzero(terms.is_complete | (ranks < most))
        return ready, terms.some(ready).at_rank(ranks[ready]) if len(ready) else None

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        results: dict[int, Encoded] = {}
        for stack, factors in self._factors(worker, sources):
            psnrs = (
                stack.psnrs(factors.picture()).tolist() if measure else [None] * len(stack.places)
            )
            results.update(
                zip(stack.places, map(Encoded, _files(worker, stack, factors), psnrs), strict=True)
            )
        return [results[i] for i in range(len(sources))]


def _files(worker: Worker, stack: Stack, factors: Factors) -> list[bytes]:
    here = factors._replace(rows=worker.fetch([factors.rows])[0])
    return parallel_map(
        lambda i: here.pack(i, stack.sources[i].header), range(len(stack.places)), worker.threads
    )
