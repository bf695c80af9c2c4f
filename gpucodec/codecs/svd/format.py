"""The factors of an image as an svd file holds them."""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import like, namespace, to_host
from gpucodec.backends.protocol import HostBands, Layout
from gpucodec.codecs import container
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.entropy import band_layout
from gpucodec.fields import varint
from gpucodec.transforms.matrices import dct_matrix
from gpucodec.typing import Array

MIXED = 1


class Factors(NamedTuple):
    """An image as a file holds it."""

    sample_range: SampleRange
    shape: tuple[int, int, int]
    mixed: bool  # Whether the three channels went through a DCT first.
    ranks: Sequence[int]
    step: float
    values: NDArray[np.float32]  # One for each term, channel after channel.
    rows: Array  # int32 (terms, height + width)

    def picture(self) -> Array:
        xp, height = namespace(self.rows), self.shape[0]
        rows = self.rows.astype(np.float64) * self.step
        left, right = rows[:, :height].T, rows[:, height:] / like(self.values[:, None], rows)
        ends = np.cumsum(self.ranks).tolist()
        planes = [
            left[:, end - k : end] @ right[end - k : end]
            if k
            else xp.zeros(self.shape[:2], np.float64)
            for k, end in zip(self.ranks, ends, strict=True)
        ]
        image = xp.stack(planes, axis=-1)
        return self.sample_range.to_samples(
            (image.reshape(-1, 3) @ like(dct_matrix(3), image)).reshape(self.shape)
            if self.mixed
            else image
        )

    def pack(self, header: container.Header) -> bytes:
        rows = to_host(self.rows)
        steps = np.diff(rows, axis=1, prepend=np.int32(0))
        smooth = abs(steps).sum(1) < abs(rows).sum(
            1
        )  # The leading vectors are, and code better as differences.
        fields = [
            bytes([MIXED * self.mixed]),
            self.sample_range.pack(),
            struct.pack("<f", self.step),
            *map(varint, self.ranks),
        ]
        fields += [self.values.tobytes(), np.packbits(smooth).tobytes()]
        if len(rows):
            bands = HostBands(layout_of(rows.shape))
            bands.write(0, np.where(smooth[:, None], steps, rows))
            fields += bands.encode(1)
        return container.pack("svd", header, fields)


def layout_of(shape: tuple[int, ...]) -> Layout:
    """Of the one band, which has a row for each term."""
    return band_layout.wavelet_layout("predicted", (shape[0], shape[1], 1), 0, 0, 1 << 20, True)
