"""Quantisers, thresholds and masks. Each runs where its argument lives.

`dpcm`, `delta_modulate` and `requantize(diffuse=True)` are serial along a row: they run on the
CPU, and their result goes back to the argument's device.

Examples
--------
>>> from gpucodec import quantize
>>> quantize.midtread([0.4, 2.6, -1.2]).tolist()
[0.0, 3.0, -1.0]
"""

from gpucodec.quantize.feedback import delta_modulate, dpcm, requantize
from gpucodec.quantize.masks import threshold, zonal, zonal_mask
from gpucodec.quantize.scalar import (
    centroids,
    compress_amplitude,
    dead_zone,
    expand_amplitude,
    midrise,
    midtread,
)
from gpucodec.quantize.tables import jpeg_table, loss_table
from gpucodec.quantize.trained import lloyd_max, nearest_codeword, train_codebook

__all__ = [
    "centroids",
    "compress_amplitude",
    "dead_zone",
    "delta_modulate",
    "dpcm",
    "expand_amplitude",
    "jpeg_table",
    "lloyd_max",
    "loss_table",
    "midrise",
    "midtread",
    "nearest_codeword",
    "requantize",
    "threshold",
    "train_codebook",
    "zonal",
    "zonal_mask",
]
