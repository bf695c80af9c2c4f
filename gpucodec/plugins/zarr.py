"""A Zarr 3 codec. Zarr finds it by its entry point, so a reader need not import gpucodec."""

import asyncio
import dataclasses
import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gpucodec import api
from gpucodec.backends import check_name
from gpucodec.backends.arrays import as_array, to_host
from gpucodec.codecs import container
from gpucodec.codecs.base import Codec
from gpucodec.codecs.blob import info
from gpucodec.codecs.bounded import Bounded
from gpucodec.codecs.composite import missing
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.errors import CorruptError, OptionError, UnsupportedError
from gpucodec.typing import Array

NAME = "gpucodec"
_CODECS: dict[str, type[Codec]] = {"bounded": Bounded, "lossless": Lossless, "wavelet": Wavelet}
_COLOURS = 4  # A last axis of up to so many is of channels.

try:
    from zarr.abc.codec import ArrayBytesCodec
except ImportError:  # So that `from gpucodec import *` works without the extra.
    if not TYPE_CHECKING:
        ArrayBytesCodec = object


@dataclasses.dataclass(frozen=True)
class ZarrCodec(ArrayBytesCodec):
    """An array-to-bytes codec for Zarr 3: ``zarr.create_array(..., serializer=ZarrCodec(codec))``.

    Each chunk is a .gpc file, and a relative target is of its own range. Write whole chunks: Zarr
    codes a chunk again when part of it changes, and each lossy coding adds its error.

    Parameters
    ----------
    codec : Bounded, Lossless or Wavelet, optional
        The default is ``Lossless()``.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Where chunks are coded. It is not stored.
    """

    codec: Codec = dataclasses.field(default_factory=Lossless)
    _: dataclasses.KW_ONLY
    device: str = dataclasses.field(default="auto", compare=False)

    is_fixed_size = False

    def __post_init__(self) -> None:
        if not hasattr(self, "resolve_metadata"):
            raise OptionError("ZarrCodec needs Zarr 3: pip install 'gpucodec[zarr]'")
        if type(self.codec) not in _CODECS.values():
            raise OptionError(f"ZarrCodec takes Bounded, Lossless or Wavelet, not {self.codec!r}")
        check_name(self.device)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        options = dict(data.get("configuration") or {})
        try:
            return cls(_CODECS[options.pop("codec", "lossless")](**options))
        except (KeyError, TypeError) as error:
            raise UnsupportedError(f"this release does not know the Zarr codec {data}") from error

    def to_dict(self) -> dict[str, Any]:
        """The codec as zarr.json has it.

        Returns
        -------
        dict
        """
        codec: Any = self.codec
        fields = {f.name: getattr(codec, f.name) for f in dataclasses.fields(codec)}
        given = {name: value for name, value in fields.items() if value is not None}
        return {"name": NAME, "configuration": {"codec": type(codec).__name__.lower(), **given}}

    def evolve_from_array_spec(self, array_spec: object) -> Self:
        """Refuse a type that the codec cannot hold, before anything is written.

        Parameters
        ----------
        array_spec : zarr.core.array_spec.ArraySpec

        Returns
        -------
        ZarrCodec
        """
        _native_type(array_spec)
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: object) -> int:
        """Raises NotImplementedError, as Zarr asks of a codec whose sizes vary.

        Parameters
        ----------
        input_byte_length : int
        chunk_spec : zarr.core.array_spec.ArraySpec

        Returns
        -------
        int
        """
        raise NotImplementedError

    def _encode_sync(self, chunk_array: Any, chunk_spec: Any) -> Any:
        array = as_array(chunk_array.as_ndarray_like())
        shape, first = _form(array.shape)
        codec = Lossless() if array.dtype.kind == "b" else self.codec
        source = api.source_of(array.view(_native_type(chunk_spec)).reshape(shape), {})
        source = source._replace(channel_first=first and not isinstance(codec, Bounded))
        if not isinstance(codec, Lossless):
            source = source._replace(nodata=_padding(array, chunk_spec.fill_value))
        (encoded,) = api.encode_sources([source], codec, self.device, 1)
        return chunk_spec.prototype.buffer.from_bytes(encoded.data)

    def _decode_sync(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        data, wanted = chunk_bytes.to_bytes(), chunk_spec.dtype.to_native_dtype()
        about, native = info(data), _native_type(chunk_spec)
        if (about.shape, about.dtype) != (_form(chunk_spec.shape)[0], native):
            raise CorruptError(
                f"a chunk holds {about.dtype} of {about.shape}, "
                f"and not {wanted} of {chunk_spec.shape}"
            )
        array = to_host(api.decode(data, self.device, 1, max_pixels=None))
        typed = array.reshape(chunk_spec.shape).astype(wanted, copy=False)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(typed)

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._encode_sync, chunk_array, chunk_spec)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._decode_sync, chunk_bytes, chunk_spec)


def _native_type(spec: Any) -> np.dtype[Any]:
    """That of a chunk's file."""
    dtype: np.dtype[Any] = spec.dtype.to_native_dtype()
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise UnsupportedError(f"ZarrCodec holds real numbers and truth values, not {dtype}")
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


def _form(shape: tuple[int, ...]) -> tuple[tuple[int, ...], bool]:
    """The shape of a chunk's file, and whether its first axis is of slices.

    Axes of one are dropped, and those before the last two are joined.
    """
    sides = [side for side in shape if side > 1]
    if len(sides) < 3:
        own = (1, 1, *sides)[-2:]
        if own[1] > container.MAX_SIDE:
            rows = next(
                n
                for n in range(2, own[1] + 1)
                if own[1] % n == 0 and own[1] // n <= container.MAX_SIDE
            )
            own = (own[0] * rows, own[1] // rows)
        return own, False
    return (math.prod(sides[:-2]), *sides[-2:]), sides[-1] > _COLOURS


def _padding(array: Array, fill: Any) -> float | None:
    """The fill value, if it lies beyond the other samples. It must not widen their range."""
    value = missing.as_sample(float(fill), array.dtype) if array.dtype.kind != "b" else None
    if value is None or not (array == value).any():
        return None
    return None if (array < value).any() and (array > value).any() else float(fill)
