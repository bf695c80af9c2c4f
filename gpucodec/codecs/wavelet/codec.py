"""The options of the wavelet codec. native/codecs/wavelet_encoder.cpp does its work."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec, Encoded, Source, sample_ranges
from gpucodec.codecs.container import front_of
from gpucodec.codecs.lossless import Lossless
from gpucodec.entropy import band_layout
from gpucodec.errors import CodecError, OptionError
from gpucodec.metrics.distortion import decibels
from gpucodec.native import core


@dataclass(frozen=True)
class Wavelet(Codec):
    """Lossy coding with the CDF 9/7 wavelet. Give one of `quality`, `psnr` and `bpp`.

    Parameters
    ----------
    quality : float or sequence of float, optional
        From 1 to 100; the fastest to encode. One for each channel applies to brightness and
        the two colour axes of a three-channel image, and to the channels themselves otherwise.
    psnr : float, optional
        The least PSNR of the decoded image, in dB. The default is 40.
    bpp : float, optional
        The most bits for each pixel that the whole file may take.
    data_range : float or "robust", optional
        The peak for `psnr` and `quality`. The default is 255 for uint8, and otherwise the
        image's own maximum less its minimum. Under "robust" the target holds for each channel,
        against the range from the 0.1th to the 99.9th percentile of its valid samples.
    tune : {"psnr", "visual"}
        What the bits are spent on. "psnr" gives the least squared error for its size. "visual" is
        for photographs that people or models look at: it moves error to where it shows least.
    """

    quality: float | Sequence[float] | None = None
    _: KW_ONLY
    psnr: float | None = None
    bpp: float | None = None
    data_range: float | Literal["robust"] | None = None
    tune: Literal["psnr", "visual"] = "psnr"

    _takes_whole_batches = True

    def __post_init__(self) -> None:
        given = validate.at_most_one("Wavelet", quality=self.quality, psnr=self.psnr, bpp=self.bpp)
        if given == "quality":
            self._set(quality=validate.qualities(self.quality))
        elif given == "bpp":
            self._set(bpp=validate.positive("bpp", self.bpp))
        else:
            self._set(psnr=validate.positive("psnr", self.psnr) if given else 40.0)
        validate.choice("tune", self.tune, ("psnr", "visual"))
        if isinstance(self.data_range, str) and self.data_range != "robust":
            raise OptionError(f'data_range must be a number or "robust", not {self.data_range!r}')
        if self.data_range is not None and not isinstance(self.data_range, str):
            self._set(data_range=validate.positive("data_range", self.data_range))

    def _native(self) -> core.Encoder | None:
        if isinstance(self.data_range, str):
            return None
        each = isinstance(self.quality, Sequence)
        qualities = () if self.quality is None else np.ravel(self.quality).tolist()
        target = (qualities, each, self.psnr, self.bpp, self.data_range)
        return core.WaveletEncoder(
            band_layout.built_in_models(),
            band_layout.SEGMENT_SAMPLES,
            target,
            self.tune == "visual",
        )

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        for source in sources if isinstance(self.quality, Sequence) else ():
            with validate.naming(source.label):
                validate.per_channel(self.quality, source.header.shape3[2])
        images, encoder = worker.load([source.pixels for source in sources]), self._native()
        assert encoder, "a robust range is resolved by the composite encoder"
        coded = worker.encode(
            encoder, images, [(front_of(own.header), None) for own in sources], measure
        )
        results = [
            Encoded(data, None if mean is None else decibels(peak, mean))
            for data, peak, mean in coded
        ]
        # What no step can serve is stored exactly.
        if rest := [i for i, own in enumerate(results) if not own.data]:
            left = [sources[i] for i in rest]
            sample_ranges(worker, [images[i] for i in rest], left)  # Refuses what is not finite.
            for i, exact in zip(rest, Lossless()._encode(worker, left, measure), strict=True):
                results[i] = exact
        for source, result in zip(sources, results, strict=True) if self.bpp else ():
            _require_within(source, self.bpp or 0, len(result.data))
        return results


def _require_within(source: Source, bpp: float, smallest: int) -> None:
    budget = math.floor(min(bpp, 1e6) * math.prod(source.header.shape[:2]) / 8)
    if smallest > budget:
        with validate.naming(source.label):
            raise CodecError(
                f"bpp={bpp:g} cannot be met: it allows {budget} bytes, and the smallest file for "
                f"this image takes {smallest}"
            )
