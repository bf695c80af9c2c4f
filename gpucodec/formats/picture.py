"""A picture read from a file, with what must be known to keep it."""

from dataclasses import dataclass, replace

from gpucodec.formats import exif
from gpucodec.typing import Array

TRAILER = "data after the image"


@dataclass(frozen=True)
class Picture:
    """`samples` is (H, W) or (H, W, C), after an axis of frames if there are several."""

    samples: Array
    palette: Array | None = None  # The (colours, channels) that the samples index.
    alpha: bool = False  # The last channel is opacity.
    bilevel: bool = False  # The file has one bit a sample, which is read as 0 or 255.
    frames: int = 1
    partial: str = ""  # What the file holds that these fields cannot, so that only it is whole.
    icc: bytes = b""
    exif: bytes = b""

    @property
    def pixels(self) -> Array:
        """The picture as a viewer shows it."""
        return (
            self.samples
            if self.palette is None
            else self.palette.take(self.samples, axis=0, mode="clip")
        )

    def upright(self, orientation: int | None = None) -> "Picture":
        """The picture turned, with an EXIF block that does not turn it again."""
        samples = exif.upright(
            self.samples, orientation or exif.orientation(self.exif), self.frames > 1
        )
        return replace(self, samples=samples, exif=exif.without_orientation(self.exif))
