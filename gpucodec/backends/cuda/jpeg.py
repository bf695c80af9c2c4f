"""JPEG's transforms on the device."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.cuda import records
from gpucodec.backends.cuda.packed import Packed, addresses, pictures_of
from gpucodec.backends.cuda.stream import Stream
from gpucodec.backends.protocol import Blocks, DeviceArray

_BYTES, _WORDS = np.dtype(np.uint8), np.dtype(np.int16)


def _frames(plans: Sequence[Blocks]) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """FRAME records with no pointers, and the coefficients of each component. See Frame."""
    frames = np.zeros(len(plans), records.FRAME)
    kinds: dict[object, int] = {}
    fields = [
        (*p.frame[:2], p.colour, kinds.setdefault(p.frame.sampling, len(kinds))) for p in plans
    ]
    height, width, frames["colour"], kind = np.array(fields).T
    factors = np.array([(*own, *[(0, 0)] * 3)[:4] for own in kinds])[kind]  # type: ignore[misc]
    parts, present = frames["components"], factors[..., 0] > 0
    frames["count"] = present.sum(1)
    parts["table"][present] = np.concatenate([plan.tables for plan in plans])
    for axis, side, names in (
        (0, width, "across width block_columns"),
        (1, height, "down height block_rows"),
    ):
        factor, size, blocks = names.split()
        own = parts[factor] = factors[..., axis]
        most = frames[f"most_{factor}"] = own.max(1)
        parts[size] = -(-side[:, None] * own // most[:, None])
        parts[blocks] = -(-side // (8 * most))[:, None] * own
    return frames, 64 * parts["block_rows"].astype(np.int64) * parts["block_columns"]


def _run(
    stream: Stream,
    name: str,
    tile_height: int,
    described: tuple[NDArray[np.void], NDArray[np.int64]],
    images: Sequence[DeviceArray],
    coefficients: Sequence[DeviceArray],
) -> None:
    frames, counts = described
    frames["picture"] = pictures = pictures_of(images)
    frames["components"]["coefficients"] = addresses(coefficients)[:, None] + 2 * (
        counts.cumsum(1) - counts
    )
    parts = -(-pictures["height"] // tile_height) * -(-pictures["width"] // 64)
    stream.run(f"{name}.{name}", parts, stream.upload_bytes(frames))


def forward(stream: Stream, images: Sequence[DeviceArray], plans: Sequence[Blocks]) -> Packed:
    """Each loaded image's coefficients."""
    described = _frames(plans)
    coefficients = stream.empties([((count,), _WORDS) for count in described[1].sum(1).tolist()])
    _run(stream, "jpeg_forward", 16, described, images, coefficients)
    return coefficients


def inverse(stream: Stream, plans: Sequence[Blocks], coefficients: Sequence[DeviceArray]) -> Packed:
    """The pictures of loaded coefficients."""
    images = stream.empties([(plan.frame.shape, _BYTES) for plan in plans])
    _run(stream, "jpeg_inverse", 32, _frames(plans), images, coefficients)
    return images
