"""The lossless codec, which has no options."""

from collections.abc import Sequence
from dataclasses import dataclass

from gpucodec.backends.protocol import (
    Worker,
)
from gpucodec.codecs.base import (
    Codec,
    Encoded,
    Source,
)
from gpucodec.codecs.lossless import encoder


@dataclass(frozen=True)
class Lossless(Codec):
    """Exact coding of any supported image."""

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        return encoder.encode(worker, sources)
