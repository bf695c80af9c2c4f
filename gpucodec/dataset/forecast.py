"""Foretells from a JPEG's headers whether the wavelet or repacking will make it smaller.

Only the clear cases are called, so that one of the two need not be tried. A wrong call costs bytes,
and never quality. `python -m bench.fit_forecast` gives the constants.
"""

from typing import NamedTuple

from gpucodec.codecs.base import Codec
from gpucodec.codecs.jpeg.markers import JpegFile
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.native import core

# Octaves from the repacked scans to the wavelet's file, as weights of `terms`.
_WEIGHTS = (-1.44, 0.82, 0.69, -0.1)
_SURE = 0.16  # Octaves: the fit's standard deviation.
# Repacked scans against the source's: as a rule; and at the least, after some bytes for each block,
# which Huffman codes spend on an empty one.
_USUAL, _LEAST, EMPTY_BLOCK = 0.83, 0.83, 0.5


class Forecast(NamedTuple):
    """What the headers say of the cost of a JPEG."""

    scans: int  # Bytes.
    rest: int
    pixels: int
    blocks: int
    coarseness: float  # The mean log2 of the first component's steps at the 16 lowest frequencies.

    @classmethod
    def of(cls, data: bytes) -> "Forecast | None":
        """None for a JPEG that cannot be repacked, or is of a kind that was not fitted."""
        file = JpegFile(data)
        if not file.is_ours or file.frame.sampling[1:] not in ((), ((1, 1), (1, 1))):
            return None
        scans = sum(end - begin for _, begin, end in file.scans)
        steps = file.tables()[0].reshape(8, 8)[:4, :4].ravel().tolist()
        return cls(
            max(scans, 1),
            len(data) - scans,
            file.height * file.width,
            file.frame.coefficient_count // 64,
            sum(core.log2(max(step, 1)) for step in steps) / len(steps),
        )

    @property
    def least_repacked(self) -> float:
        """A size that repacking is most unlikely to go under."""
        return _LEAST * (self.scans - EMPTY_BLOCK * self.blocks)

    def terms(self, psnr: float) -> tuple[float, ...]:
        """One; then in octaves, the steps against the error allowed, the rate, and the sampling."""
        error = core.log2(255) - psnr / core.DB_PER_OCTAVE / 2
        rate, sampling = 8 * self.scans / self.pixels, 64 * self.blocks / self.pixels
        return 1, self.coarseness - error, core.log2(rate), core.log2(sampling)

    def outdoes(self, codec: Codec) -> bool:
        """Whether repacking is sure to give the smaller file."""
        if type(codec) is not Wavelet or codec.psnr is None or codec.data_range is not None:
            return False
        octaves = sum(a * b for a, b in zip(_WEIGHTS, self.terms(codec.psnr), strict=True))
        return octaves > _SURE + core.log2(1 + self.rest / (_USUAL * self.scans))
