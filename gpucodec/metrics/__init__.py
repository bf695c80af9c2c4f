"""Measures of distortion and of rate. Each runs where its argument lives.

A distortion measure takes the original first. It gives a float for one pair of images, and an
array for a batch: a list of images, an array of four axes, or any array with `batch=True`.

Examples
--------
>>> import numpy as np
>>> from gpucodec import metrics
>>> black = np.zeros((8, 8), np.uint8)
>>> round(metrics.psnr(black, black + 1), 2)
48.13
"""

from gpucodec.metrics.colour import delta_e, delta_e_psnr
from gpucodec.metrics.distortion import max_error, mse, psnr, rmse, snr
from gpucodec.metrics.rates import (
    bd_rate,
    bits_per_pixel,
    compression_ratio,
    cr_nnz,
    cr_rle,
    entropy,
    triplet_bits,
)
from gpucodec.metrics.structure import psnr_hvs_m, ssim, uqi

__all__ = [
    "bd_rate",
    "bits_per_pixel",
    "compression_ratio",
    "cr_nnz",
    "cr_rle",
    "delta_e",
    "delta_e_psnr",
    "entropy",
    "max_error",
    "mse",
    "psnr",
    "psnr_hvs_m",
    "rmse",
    "snr",
    "ssim",
    "triplet_bits",
    "uqi",
]
