"""The DCT coefficients of a batch, cropped anywhere and brought to one size.

A JPEG is resized in the DCT domain. Anything else is decoded, resized and transformed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec import api
from gpucodec.api import fused
from gpucodec.api.opened import Opened
from gpucodec.backends.cpu import CpuBackend
from gpucodec.backends.cpu.worker import CpuWorker
from gpucodec.backends.protocol import Frame
from gpucodec.backends.threads import parallel_map
from gpucodec.codecs.jpeg.codec import Jpeg
from gpucodec.errors import UnsupportedError
from gpucodec.native import core
from gpucodec.transforms.sampling import SUBSAMPLINGS


class BlockForm(NamedTuple):
    """Which coefficients are wanted."""

    codec: Jpeg  # Its subsampling; and its quality, for images that have no tables.
    kept: tuple[int, ...]
    dequantize: bool


class ResizedBlocks(NamedTuple):
    """On the host."""

    frame: Frame
    planes: list[NDArray[np.int16]]  # Y, Cb and Cr: (N, block rows, block columns, frequencies).
    tables: NDArray[np.uint16]  # (N, 3, 64)
    grey: list[bool]


def grids_of(frame: Frame) -> list[tuple[int, int]]:
    """The rows and columns of each component's blocks, less those that only pad an MCU."""
    return [(-(-height // 8), -(-width // 8)) for height, width in frame.sizes()]


def resized_blocks(
    opened: Opened, edit: fused.Edit, form: BlockForm, threads: int
) -> ResizedBlocks:
    """The edit has a size, and boxes that have been checked against the pictures."""
    assert edit.size
    assert edit.boxes is not None
    luma, count = SUBSAMPLINGS[form.codec.subsampling or "4:2:0"], len(opened.files)
    frame = Frame(*edit.size, (luma, (1, 1), (1, 1)))
    planes = [np.empty((count, *grid, len(form.kept)), np.int16) for grid in grids_of(frame)]
    tables = np.empty((count, 3, 64), np.uint16)
    components = [file.components if file else 0 for file in opened.files]
    jpegs = [i for i, own in enumerate(components) if own]
    files = [file for file in map(opened.files.__getitem__, jpegs) if file]
    core.set_regions(files, np.column_stack([edit.boxes, np.full(count, opened.reduce)])[jpegs])
    shape, flips = (*edit.size, *luma), [edit.flips[i] for i in jpegs]
    core.resize_jpegs(
        files, jpegs, flips, shape, bytes(form.kept), form.dequantize, planes, tables, threads
    )
    made = ResizedBlocks(frame, planes, tables, (opened.shapes[:, 2] < 3).tolist())
    if others := [i for i, own in enumerate(components) if not own]:
        _through_pixels(opened, edit, form, others, made, threads)
    for plane in planes[1:]:
        plane[np.array(made.grey, bool)] = 0
    return made


def _through_pixels(
    opened: Opened,
    edit: fused.Edit,
    form: BlockForm,
    which: list[int],
    made: ResizedBlocks,
    threads: int,
) -> None:
    for i in which:
        frames = i in opened.general and opened.general[i].frames
        if frames or opened.dtype_of(i) != np.uint8 or opened.shapes[i, 2] > 4:
            raise UnsupportedError(
                f"{opened.labels[i]}: coefficients need one frame of uint8, in up to 4 channels"
            )
    outs = dict(zip(which, np.empty((len(which), *made.frame.shape), np.uint8), strict=True))
    fused.fill(CpuBackend(), opened, edit, outs, threads)
    codec, kept = Jpeg(form.codec.quality, form.codec.subsampling or "4:2:0"), list(form.kept)
    chosen = slice(None) if kept == list(range(64)) else kept

    def transform(i: int) -> None:
        _, ((frame, tables, _, _),), (flat,) = codec._transform(
            CpuWorker(1), [api.to_source(outs[i])]
        )
        made.tables[i] = tables
        for out, plane, table in zip(made.planes, frame.split(flat), tables, strict=True):
            own = plane[: out.shape[1], : out.shape[2], chosen]
            np.multiply(own, table[chosen].astype(np.int16) if form.dequantize else 1, out[i])

    parallel_map(transform, which, threads)
