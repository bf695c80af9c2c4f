"""Opens encoded data of any kind: says what it holds, and readies it for a worker."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.protocol import Blocks
from gpucodec.codecs import chunks, container, stored
from gpucodec.codecs.container import Chunk
from gpucodec.codecs.jpeg import decoder, markers
from gpucodec.codecs.plans import Plan, Request
from gpucodec.codecs.repack import decoder as repack
from gpucodec.entropy.band_layout import built_in_models
from gpucodec.errors import CodecError, TruncatedError, UnsupportedError
from gpucodec.fields import Data, Reader
from gpucodec.native import core
from gpucodec.typing import Array, Buffer


@dataclass(frozen=True)
class Info:
    """What `decode` would return.

    Attributes
    ----------
    shape : tuple of int
    dtype : numpy.dtype
    codec : str
        "wavelet", "lossless", "jpeg", "lossless-jpeg", "repack", "stored", "svd", "pipeline",
        "composite", "spliced" or "bounded".
    icc, exif : bytes
        The metadata in the header, or empty. A repacked or stored source keeps its own inside.
    frames : int
        If there are several, they are the first axis of `shape`.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    codec: str
    icc: bytes = field(default=b"", repr=False)
    exif: bytes = field(default=b"", repr=False)
    frames: int = field(default=1, repr=False, kw_only=True)

    @property
    def pixels(self) -> int:
        """In all frames."""
        return math.prod(self.shape[: 2 + (self.frames > 1)])


class Labels(Protocol):
    """What messages call each file of a batch."""

    def __getitem__(self, index: int, /) -> str: ...


class Numbered:
    """The labels of a batch whose files have no names."""

    def __getitem__(self, index: int, /) -> str:
        return f"image {index}"


class Blob(NamedTuple):
    """Checked data, of which nothing is decoded yet."""

    file: container.File | markers.JpegFile | NDArray[Any]  # Or pixels that another reader made.
    shape: tuple[int, ...]
    label: str
    max_pixels: int | None = None

    def jpeg(self) -> markers.JpegFile | None:
        """The markers of the JPEG that this is or holds."""
        file = self.file
        if isinstance(file, markers.JpegFile):
            return file
        if isinstance(file, np.ndarray):
            return None
        if file.codec == "repack":
            return repack.read_skeleton(Reader(file.payload), file.header)[0]
        return stored.jpeg_in(file) if file.codec == "stored" else None

    def blocks(self, threads: int) -> Blocks | None:
        """The coefficients, if this is or holds a JPEG whose coefficients we read."""
        if isinstance(self.file, container.File) and self.file.codec == "repack":
            return repack.read(self.file, threads).blocks
        jpeg = self.jpeg()
        return decoder.read_blocks(jpeg) if jpeg and jpeg.is_dct else None

    def plan(self, request: Request) -> Plan:
        """Do the host's part of decoding."""
        file = self.file
        if isinstance(file, container.File):
            return chunks.plan(file, request._replace(max_pixels=self.max_pixels))
        return Plan.of(file) if isinstance(file, np.ndarray) else decoder.plan(file, request)

    def reshape(self, image: Array) -> Array:
        """Drop the channel axis that the original did not have."""
        flat = len(self.shape) == image.ndim - 1
        return image.reshape(image.shape[:-1]) if flat else image


def as_data(data: Any) -> Data:
    """Any buffer as bytes, without a copy where possible."""
    if isinstance(data, bytes):
        return data
    try:
        view = memoryview(data)
    except TypeError:
        raise UnsupportedError(
            f"encoded data must be bytes, not {type(data).__name__}; imread opens a path"
        ) from None
    return view.cast("B") if view.c_contiguous and view.nbytes else view.tobytes()


def _parse(data: Any, header_only: bool) -> container.File | markers.JpegFile:
    data = as_data(data)
    if markers.is_jpeg(data):
        return markers.JpegFile(data, header_only=header_only)
    if len(data) < 3:
        raise TruncatedError("the data is truncated" if data else "the data is empty")
    return container.parse(data, header_only=header_only)


def open_blob(data: Any, max_pixels: int | None, label: str = "") -> Blob:
    """Check the structure, the checksum and the size."""
    with validate.naming(label):
        file = _parse(data, False)
        if isinstance(file, markers.JpegFile):
            file.require_modest(max_pixels)
            shape = file.shape
        else:
            shape = chunks.shape_of(file.header)
            validate.pixel_limit(
                (shape[0] * shape[1], *shape[2:]) if Chunk.FRAMES in file.header.chunks else shape,
                max_pixels,
            )
        return Blob(file, shape, label, max_pixels)


def open_natively(
    blobs: list[Any], labels: Labels, max_pixels: int | None, reduce: int, threads: int
) -> tuple[list[core.Coded | None], list[int]]:
    """The files that need no Python to be decoded, and their samples. The others are None and 0."""
    limit = math.inf if max_pixels is None else max_pixels
    if type(limit) is not int and max_pixels is not None:
        limit = validate.positive("max_pixels", max_pixels)
    return core.open_files(
        built_in_models(), blobs, labels, min(limit, 1e30), reduce, _skeleton_or_nothing, threads
    )


def _skeleton_or_nothing(deflated: bytes, size: int) -> bytes:
    try:
        return repack.inflate_skeleton(deflated, size)
    except CodecError:
        return b""


def info(data: Buffer) -> Info:
    """Describe a .gpc file or a JPEG from its header alone.

    Parameters
    ----------
    data : bytes-like
        A .gpc file or a JPEG.

    Returns
    -------
    Info
        The shape and type that `decode` would give, the codec, and the metadata.

    Examples
    --------
    >>> import numpy as np, gpucodec
    >>> gpucodec.info(gpucodec.encode(np.zeros((4, 6), np.uint16), gpucodec.Lossless()))
    Info(shape=(4, 6), dtype=dtype('uint16'), codec='lossless')
    """
    file = _parse(data, True)
    if isinstance(file, markers.JpegFile):
        codec = "lossless-jpeg" if file.mode == markers.LOSSLESS else "jpeg"
        return Info(file.shape, file.dtype, codec, file.icc, file.exif)
    header = file.header
    icc, exif = (bytes(header.chunks.get(tag, b"")) for tag in (Chunk.ICC, Chunk.EXIF))
    return Info(
        chunks.shape_of(header),
        chunks.dtype_of(header),
        file.codec,
        icc,
        exif,
        frames=chunks.frames_of(header),
    )
