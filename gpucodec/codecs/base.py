"""What every codec takes and gives."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs.container import Header
from gpucodec.errors import CodecError
from gpucodec.native import core
from gpucodec.typing import Array


class Source(NamedTuple):
    """An image to encode."""

    pixels: Array  # (H, W, C), on any device. A composite file takes frames before that.
    header: Header
    label: str = ""  # Names the image in errors.
    channel_first: bool = False  # The pixels are (C, H, W), and are to be decoded so.
    # What a lossy codec must respect.
    nodata: float | None = None
    hidden: Array | None = None  # (H, W, 1), true where a mask says that there is no pixel.
    exact: frozenset[tuple[int, int]] = frozenset()  # Frames and channels.
    robust: bool = False  # As under data_range="robust", unless the codec has a range.


class NotFiniteError(CodecError):
    """An image holds NaN or infinity."""


class Encoded(NamedTuple):
    """A finished file, and its PSNR if that was asked for or is known anyway."""

    data: bytes
    psnr: float | None


class Codec(ABC):
    """The base of all codecs. An instance holds settings only, and may be shared and pickled."""

    _takes_whole_batches = False  # Whether `_encode` shares a batch among its worker's threads.
    _takes_any_array = False  # Whether it takes every source, and needs no parts made for it.

    def _native(self) -> core.Encoder | None:
        """The encoder that takes plain arrays with no Python for each, if there is one."""
        return None

    @abstractmethod
    def _encode(self, worker: Worker, sources: Sequence[Source], measure: bool) -> list[Encoded]:
        """Encode one sub-batch. If `measure`, every result carries its PSNR."""

    def _set(self, **fields: Any) -> None:
        """Put checked values into a frozen dataclass."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def sample_ranges(
    worker: Worker, images: Sequence[Array], sources: Sequence[Source]
) -> list[tuple[float, float]]:
    """Each image's least and greatest sample, or 0 and 255 for uint8. Refuses NaN and infinity."""
    deep = [image for image in images if image.itemsize > 1]
    if not deep:
        return [(0.0, 255.0)] * len(images)
    found = iter(worker.ranges(deep))
    ranges = [(0.0, 255.0) if image.itemsize == 1 else next(found) for image in images]
    for (low, high), source in zip(ranges, sources, strict=True):
        if not math.isfinite(high - low):
            with validate.naming(source.label):
                what = "NaN" if math.isnan(low) or math.isnan(high) else "infinity"
                raise NotFiniteError(f"the image holds {what}; only finite samples can be coded")
    return [(low + 0.0, high + 0.0) for low, high in ranges]  # No negative zero.
