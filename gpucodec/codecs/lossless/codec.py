"""The lossless codec, which has no options. native/codecs/lossless_encoder.cpp does its work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpucodec.backends.protocol import Worker
from gpucodec.codecs.base import Codec, Encoded, Source
from gpucodec.codecs.container import front_of
from gpucodec.codecs.lossless import histogram_packing
from gpucodec.entropy import band_layout
from gpucodec.native import core

PREDICTORS = (0, band_layout.MEDIAN, band_layout.MEAN, band_layout.PLANE)  # 0 is the wavelet.


@dataclass(frozen=True)
class Lossless(Codec):
    """Exact coding of any supported image."""

    _takes_whole_batches = True

    def _native(self) -> core.Encoder:
        models = band_layout.built_in_models()
        return core.LosslessEncoder(models, band_layout.SEGMENT_SAMPLES, PREDICTORS)

    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        images, tables = histogram_packing.apply(worker, [source.pixels for source in sources])
        framings = [
            (front_of(own.header, 1 + (table[:1] == bytes([histogram_packing.FLOATS]))), table)
            for own, table in zip(sources, tables, strict=True)
        ]
        coded = worker.encode(self._native(), images, framings, False)
        return [Encoded(data, math.inf) for data, _, _ in coded]
