"""The options of the bounded codec."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.bounded import encoder
from gpucodec.errors import OptionError


@dataclass(frozen=True)
class Bounded(Codec):
    """Lossy coding with a guaranteed largest error, for scientific arrays. Give one of the two.

    The bound holds for every sample, in the array's own type. NaN and infinities come back exactly.
    It takes float32, float64 and every integer type. An array of three axes is a volume.

    Parameters
    ----------
    max_error : float, optional
        The most that a sample may change. For integers, under 1 is lossless.
    relative_error : float, optional
        The same, as a share of the greatest valid sample less the least.

    Examples
    --------
    >>> import numpy as np, gpucodec
    >>> field = np.sin(np.arange(64 * 64).reshape(64, 64) / 99)
    >>> data = gpucodec.encode(field, gpucodec.Bounded(max_error=1e-3))
    >>> bool(abs(gpucodec.decode(data) - field).max() <= 1e-3)
    True
    """

    max_error: float | None = None
    _: KW_ONLY
    relative_error: float | None = None

    _takes_any_array = True

    def __post_init__(self) -> None:
        options = {"max_error": self.max_error, "relative_error": self.relative_error}
        if not (given := validate.at_most_one("Bounded", **options)):
            raise OptionError("Bounded needs max_error or relative_error")
        is_zero = options[given] == 0 and options[given] is not False
        self._set(**{given: 0.0 if is_zero else validate.positive(given, options[given])})

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        target = encoder.Target(self.max_error, self.relative_error)
        results = []
        for source in sources:
            with validate.naming(source.label):
                results.append(Encoded(encoder.encode(worker, source, target), None))
        return results
