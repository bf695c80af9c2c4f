"""Decoding, of one file or of a batch."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

from gpucodec import validate
from gpucodec.api import fused, modes
from gpucodec.api.blobs import decode_on, indices_of
from gpucodec.api.devices import select
from gpucodec.backends.arrays import channels_first
from gpucodec.backends.protocol import Backend, Worker
from gpucodec.backends.threads import thread_count
from gpucodec.codecs import container, spliced
from gpucodec.codecs.blob import Blob, Labels, Numbered, open_blob, open_natively
from gpucodec.codecs.repack import decoder as unpacking
from gpucodec.errors import UnsupportedError
from gpucodec.native import core
from gpucodec.typing import Array, ArrayLike, Buffer
from gpucodec.validate import MAX_PIXELS


class _Form(NamedTuple):
    """How the pictures are wanted."""

    reduce: int
    mode: str | None
    layout: str

    @classmethod
    def of(cls, reduce: object, mode: str | None, layout: str) -> "_Form":
        reduce = min(validate.integer("reduce", reduce, 0), 32)
        return cls(reduce, modes.checked(mode), validate.choice("layout", layout, ("HWC", "CHW")))

    def finish(self, image: Array, frames: bool, label: str) -> Array:
        with validate.naming(label):
            image = modes.convert(image, self.mode, frames)
        return channels_first(image, frames) if self.layout == "CHW" else image


def decode(
    data: Buffer,
    device: str = "auto",
    threads: int | None = None,
    reduce: int | Literal["auto"] = 0,
    *,
    crop: Sequence[int] | None = None,
    size: int | Sequence[int] | None = None,
    flip: bool = False,
    mode: str | None = None,
    layout: str = "HWC",
    out: ArrayLike | None = None,
    max_pixels: int | None = MAX_PIXELS,
) -> Array:
    """Decompress a .gpc file or a JPEG. A JPEG's orientation is left alone; `imread` applies it.

    Parameters
    ----------
    data : bytes-like
        A .gpc file or a JPEG.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        The result is a CuPy array for "cuda", and otherwise a NumPy array. Its values are the same.
    threads : int, optional
        The default is every core.
    reduce : int or "auto"
        Decode at 1 / 2**reduce of the size, rounding sides up. "auto" takes the largest reduction
        that leaves the crop, which is then in full-size pixels, at least `size`.
    crop : (top, left, height, width), optional
        Only this part is decoded.
    size : int or (height, width), optional
        Resize after the crop, exactly as Pillow's bilinear filter does.
    flip : bool
        Then mirror left and right.
    mode : {None, "RGB", "L", "P"}
        The channels: as stored, three, one, or a palette image's indices.
    layout : {"HWC", "CHW"}
        Whether the channels are the last axis or the first.
    out : array, optional
        A writable NumPy, CuPy or DLPack array of the result's shape and type.
    max_pixels : int or None
        Refuse a larger image, from its header.

    Returns
    -------
    array
        (H, W) or (H, W, C), in the shape and type that were encoded.

    Raises
    ------
    CodecError
        The data is truncated, corrupt or unsupported.

    Examples
    --------
    >>> import numpy as np, gpucodec
    >>> data = gpucodec.encode(np.zeros((300, 400), np.uint8))
    >>> gpucodec.decode(data, crop=(10, 20, 250, 300), size=224, mode="RGB", layout="CHW").shape
    (3, 224, 224)
    """
    if fused.is_needed(reduce, crop, size, flip, out):
        edit = fused.Edit.of(reduce, crop, size, flip, mode, layout, 1)
        image: Array = fused.decode(
            [data], ("",), edit, out, device, threads, max_pixels, single=True
        )[0]
        return image
    return _decode_all([data], ("",), device, threads, _Form.of(reduce, mode, layout), max_pixels)[
        0
    ]


def decode_batch(
    blobs: Iterable[Buffer],
    device: str = "auto",
    threads: int | None = None,
    reduce: int | Literal["auto"] = 0,
    *,
    crop: ArrayLike | None = None,
    size: int | Sequence[int] | None = None,
    flip: ArrayLike = False,
    mode: str | None = None,
    layout: str = "HWC",
    out: ArrayLike | None = None,
    max_pixels: int | None = MAX_PIXELS,
) -> list[Array] | Any:
    """Decompress several files, of any mix of formats and shapes, to a list of arrays.

    Parameters
    ----------
    blobs : sequence of bytes-like
        .gpc files and JPEGs.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and otherwise
        NumPy's.
    threads : int, optional
        The default is every core that the process may use.
    reduce : int or "auto"
        As for `decode`.
    crop : (top, left, height, width), or one for each image, optional
        Only this part is decoded.
    size : int or (height, width), optional
        Resize after the crop, exactly as Pillow's bilinear filter does.
    flip : bool, or one for each image
        Then mirror left and right.
    mode : {None, "RGB", "L", "P"}
        The channels: as stored, three, one, or a palette image's indices.
    layout : {"HWC", "CHW"}
        Whether the channels are the last axis or the first.
    out : array, optional
        A writable NumPy, CuPy or DLPack array of the result's shape and type.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Returns
    -------
    list of arrays, or array
        For each file, what `decode` gives. With `size` or `out`, they are one (N, ...) array.
    """
    if isinstance(blobs, bytes | bytearray | memoryview | str):
        raise UnsupportedError("decode_batch takes a sequence of files; decode takes one")
    files = list(blobs)
    if fused.is_needed(reduce, crop, size, flip, out):
        edit = fused.Edit.of(reduce, crop, size, flip, mode, layout, len(files))
        made = fused.decode(files, Numbered(), edit, out, device, threads, max_pixels, single=False)
        return made if size is None and out is None else made[0]
    return _decode_all(
        files, Numbered(), device, threads, _Form.of(reduce, mode, layout), max_pixels
    )


def unpack(
    data: Buffer, threads: int | None = None, *, max_pixels: int | None = MAX_PIXELS
) -> bytes:
    """Return the original file that `repack`, or `compress`, kept.

    Parameters
    ----------
    data : bytes-like
        A repacked, spliced or stored .gpc file.
    threads : int, optional
        The default is every core that the process may use.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Returns
    -------
    bytes
        The original, byte for byte.
    """
    file = (blob := open_blob(data, max_pixels)).file
    if not isinstance(file, container.File):
        raise UnsupportedError("the data is a JPEG, not a repacked one")
    if file.codec == "spliced":
        return spliced.rebuild(file, decode_blobs([blob], "cpu", threads, 0)[0])
    return unpacking.unpack(file, thread_count(threads))


def decode_blobs(
    blobs: Sequence[Blob],
    device: str,
    threads: int | None,
    reduce: int,
    mode: str | None = None,
    layout: str = "HWC",
) -> list[Array]:
    """Decode on the device that suits."""
    form = _Form.of(reduce, mode, layout)
    backend = select(device, sum(math.prod(blob.shape) for blob in blobs))
    return _run_blobs(backend, blobs, thread_count(threads), form)


def _decode_all(
    blobs: list[Any],
    labels: Labels,
    device: str,
    threads: int | None,
    form: _Form,
    max_pixels: int | None,
) -> list[Array]:
    """The files that native code can take whole go together. The others take the general way."""
    count, samples = thread_count(threads), [0] * len(blobs)
    files: list[Any] = []
    if form.mode != "P":
        files, samples = open_natively(blobs, labels, max_pixels, form.reduce, count)
    rest = [i for i, own in enumerate(samples) if not own] if 0 in samples else []
    others = [open_blob(blobs[i], max_pixels, labels[i]) for i in rest]
    backend = select(device, sum(samples) + sum(math.prod(blob.shape) for blob in others))

    def decode_some(worker: Worker, some: Sequence[core.Coded]) -> list[Array]:
        decoded = worker.decode(some)
        if form.mode or form.layout == "CHW":
            decoded = [
                form.finish(image, False, own.label)
                for image, own in zip(decoded, some, strict=True)
            ]
        return worker.deliver(decoded)

    if not rest:
        return backend.run(decode_some, files, samples, count, True)
    ours = iter(
        backend.run(
            decode_some, list(filter(None, files)), list(filter(None, samples)), count, True
        )
    )
    theirs = iter(_run_blobs(backend, others, count, form))
    return [next(ours if own else theirs) for own in samples]


def _run_blobs(backend: Backend, blobs: Sequence[Blob], threads: int, form: _Form) -> list[Array]:
    reduce = form.reduce
    if form.mode == "P":
        blobs, reduce = [indices_of(blob, reduce, threads) for blob in blobs], 0

    def decode_some(worker: Worker, some: Sequence[Blob]) -> list[Array]:
        pairs = zip(some, decode_on(worker, some, reduce), strict=True)
        return worker.deliver(
            [form.finish(blob.reshape(image), image.ndim == 4, blob.label) for blob, image in pairs]
        )

    return backend.run(decode_some, blobs, [math.prod(blob.shape) for blob in blobs], threads)
