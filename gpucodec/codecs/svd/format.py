"""The factors of an image as an svd file holds them."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.arrays import like, on_gpu, to_host
from gpucodec.backends.protocol import HostBands, Layout
from gpucodec.codecs import container
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.entropy import band_layout
from gpucodec.fields import varint
from gpucodec.transforms.matrices import dct_matrix
from gpucodec.typing import Array

MIXED = 1


class Factors(NamedTuple):
    """A stack of images as their files hold them. Terms past a channel's rank are zeros."""

    sample_range: SampleRange
    shape: tuple[int, ...]  # (H, W, C)
    mixed: bool  # Whether the three channels went through a DCT first.
    ranks: NDArray[np.intp]  # (N, C)
    steps: NDArray[np.float64]  # (N,)
    values: NDArray[np.float32]  # (N, C, terms)
    rows: Array  # int32 (N, C, terms, height + width)

    def picture(self) -> Array:
        """(N, H, W, C)"""
        height, narrow = self.shape[0], on_gpu(self.rows) and self.sample_range.dtype == np.uint8
        rows = self.rows.astype(np.float32 if narrow else np.float64)
        rows = rows * like(self.steps[:, None, None, None], rows)
        divisors = like(np.where(self.values > 0, self.values, 1)[..., None], rows)
        planes = rows[..., :height].swapaxes(-1, -2) @ (rows[..., height:] / divisors)
        if self.mixed:
            planes = (like(dct_matrix(3).T, planes) @ planes.reshape(len(planes), 3, -1)).reshape(
                planes.shape
            )
        return self.sample_range.to_samples(planes.transpose(0, 2, 3, 1))

    def pack(self, index: int, header: container.Header) -> bytes:
        """One image's file. It is best if the rows are on the host."""
        used = np.arange(self.values.shape[2]) < self.ranks[index, :, None]
        rows, values = to_host(self.rows[index])[used], self.values[index][used]
        steps = np.diff(rows, axis=1, prepend=np.int32(0))
        smooth = abs(steps).sum(1) < abs(rows).sum(
            1
        )  # The leading vectors are, and code better as differences.
        fields = [
            bytes([MIXED * self.mixed]),
            self.sample_range.of(index).pack(),
            struct.pack("<f", self.steps[index]),
            *map(varint, self.ranks[index].tolist()),
        ]
        fields += [values.tobytes(), np.packbits(smooth).tobytes()]
        if len(rows):
            bands = HostBands(layout_of(rows.shape))
            bands.write(0, np.where(smooth[:, None], steps, rows))
            fields += bands.encode(1)
        return container.pack("svd", header, fields)


def layout_of(shape: tuple[int, ...]) -> Layout:
    """Of the one band, which has a row for each term."""
    return band_layout.wavelet_layout("predicted", (shape[0], shape[1], 1), 0, 0, 1 << 20, True)
