"""A picture read from a file, with what must be known to keep it."""

from dataclasses import dataclass, replace

from gpucodec.codecs.composite import missing
from gpucodec.formats import exif, xmp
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
    xmp: bytes = b""
    png: bytes = b""  # Ancillary chunks.
    tiff: bytes = b""  # The directories.
    pages: tuple["Picture", ...] = ()  # The samples of those that are not the frames'.
    channel_first: bool = False  # The samples are (C, H, W).
    nodata: float | None = None
    hidden: Array | None = (
        None  # (H, W, 1), true where the file's mask says that there is no pixel.
    )
    delicate: str = ""  # What the samples are, if any change would make them illegal or wrong.
    turn: int = 1  # The orientation that the file had.
    version: int = 1  # The first version of the container whose stored files are read so.

    @property
    def pixels(self) -> Array:
        """The picture as a viewer shows it."""
        return (
            self.samples
            if self.palette is None
            else self.palette.take(self.samples, axis=0, mode="clip")
        )

    def as_frames(self, array: Array) -> Array:
        """The samples, or an array like them, as (frames, H, W, C)."""
        frames = array if self.frames > 1 else array[None]
        frames = frames if frames.ndim == 4 else frames[..., None]
        return frames.transpose(0, 2, 3, 1) if self.channel_first else frames

    def with_nodata(self, value: float | None) -> "Picture":
        """With a no-data value for it and its pages, if a finite sample of theirs can have it."""
        if (own := missing.as_sample(value, self.samples.dtype)) is None:
            return self
        if self.nodata is not None and missing.as_sample(self.nodata, self.samples.dtype) != own:
            return replace(self, delicate="two values for missing samples")
        return replace(self, nodata=value, pages=tuple(p.with_nodata(value) for p in self.pages))

    def upright(self, orientation: int | None = None) -> "Picture":
        """The picture turned, with metadata that does not turn it again."""
        turn = orientation or orientation_of(self.exif, self.xmp)
        if turn == 1:
            return self
        return replace(
            self,
            samples=exif.upright(self.samples, turn, self.frames > 1),
            hidden=None if self.hidden is None else exif.upright(self.hidden, turn),
            exif=exif.with_orientation(self.exif, 1),
            xmp=xmp.with_orientation(self.xmp, 1),
            turn=turn,
            version=max(
                self.version, 1 + (not orientation and not exif.has_orientation(self.exif))
            ),
        )

    def as_stored(self, turn: int) -> "Picture":
        """The inverse of `upright`."""
        if turn == 1:
            return self
        in_xmp = xmp.with_orientation(self.xmp, turn)
        only_xmp = xmp.orientation(in_xmp) == turn and not exif.has_orientation(self.exif)
        return replace(
            self,
            samples=exif.as_stored(self.samples, turn, self.frames > 1),
            exif=self.exif if only_xmp else exif.with_orientation(self.exif, turn),
            xmp=in_xmp,
            turn=turn,
        )


def orientation_of(block: bytes, packet: bytes) -> int:
    """That of an EXIF block, or else of an XMP packet."""
    return exif.orientation(block) if exif.has_orientation(block) else xmp.orientation(packet)
