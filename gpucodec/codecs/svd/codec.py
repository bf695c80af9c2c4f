"""The options of the SVD codec."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container
from gpucodec.codecs.base import (
    Codec,
    Encoded,
    Source,
    achieved_psnr,
    sample_ranges,
)
from gpucodec.codecs.rate_control import last_passing
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.codecs.svd.encoder import Decomposition, decompose, meet_psnr
from gpucodec.codecs.svd.format import Factors
from gpucodec.typing import Array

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

    def _factors(self, worker: Worker, sources: Sequence[Source]) -> list[tuple[Array, Factors]]:
        images = worker.load([source.pixels for source in sources])
        sample_range = [
            SampleRange(image.dtype, *limits)
            for image, limits in zip(images, sample_ranges(worker, images, sources), strict=True)
        ]
        results: dict[int, Factors] = {}
        for shape in dict.fromkeys(image.shape for image in images):
            rank = self.rank or _FIRST_RANK
            while waiting := [
                i for i, image in enumerate(images) if image.shape == shape and i not in results
            ]:
                batch = decompose(
                    [images[i] for i in waiting],
                    [sample_range[i] for i in waiting],
                    rank,
                    bool(self.psnr) and shape[2] == 3,
                )
                for i, terms in zip(waiting, batch, strict=True):
                    with validate.naming(sources[i].label):
                        if factors := self._choose(
                            terms, images[i], sources[i].header, rank >= min(shape[:2])
                        ):
                            results[i] = factors
                rank *= 2
        return [(image, results[i]) for i, image in enumerate(images)]

    def _choose(
        self, terms: Decomposition, image: Array, header: container.Header, complete: bool
    ) -> Factors | None:
        """None if more terms are needed."""
        if self.psnr:
            return meet_psnr(
                terms,
                self.psnr,
                complete,
                lambda f: achieved_psnr(image, f.picture(), terms.sample_range[1:]),
            )
        if not self.ratio:
            return terms.at_rank(self.rank or 0)
        ranks = range(1, terms.values.shape[1] + 1)
        rank = last_passing(
            ranks, lambda k: image.nbytes / len(terms.at_rank(k).pack(header)), "ratio", self.ratio
        )
        return terms.at_rank(rank) if complete or rank < ranks[-1] else None

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        return [
            Encoded(
                factors.pack(source.header),
                achieved_psnr(image, factors.picture(), factors.sample_range[1:])
                if measure
                else None,
            )
            for source, (image, factors) in zip(
                sources, self._factors(worker, sources), strict=True
            )
        ]
