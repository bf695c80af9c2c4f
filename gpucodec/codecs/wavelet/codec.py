"""The options of the wavelet codec."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.wavelet import encoder
from gpucodec.errors import OptionError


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
    """

    quality: float | Sequence[float] | None = None
    _: KW_ONLY
    psnr: float | None = None
    bpp: float | None = None
    data_range: float | Literal["robust"] | None = None

    def __post_init__(self) -> None:
        given = validate.at_most_one("Wavelet", quality=self.quality, psnr=self.psnr, bpp=self.bpp)
        if given == "quality":
            self._set(quality=validate.qualities(self.quality))
        elif given == "bpp":
            self._set(bpp=validate.positive("bpp", self.bpp))
        else:
            self._set(psnr=validate.positive("psnr", self.psnr) if given else 40.0)
        if isinstance(self.data_range, str) and self.data_range != "robust":
            raise OptionError(f'data_range must be a number or "robust", not {self.data_range!r}')
        if self.data_range is not None and not isinstance(self.data_range, str):
            self._set(data_range=validate.positive("data_range", self.data_range))

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        return encoder.encode(self, worker, sources, measure)
