"""A batch of files, opened far enough to know the shape of each picture."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucodec import validate
from gpucodec.api import modes
from gpucodec.api.blobs import indices_of
from gpucodec.codecs import chunks, container
from gpucodec.codecs.blob import Blob, Labels, open_blob, open_natively
from gpucodec.codecs.container import Chunk
from gpucodec.native import core

_NO_ALPHA = (b"II", b"MM", b"\x93N")  # A stored TIFF or .npy file's last channel may be any band.


class General(NamedTuple):
    """A picture that Python must help with."""

    blob: Blob
    dtype: np.dtype[Any]
    frames: int  # 0 if it has no such axis.
    alpha: bool
    turn: int


class Opened:
    """With `for_training`, pictures are upright and have one frame, and any image file will do.

    Attributes
    ----------
    files : list
        For each, what native code can take alone; or None, and then it is in `general`.
    shapes : (N, 3) array
        Heights, widths and channels, after `reduce` and before `mode`.
    flat : (N,) array
        Whether it has no channel axis.
    """

    def __init__(
        self,
        data: Sequence[Any],
        labels: Labels,
        reduce: int,
        mode: str | None,
        threads: int,
        max_pixels: int | None,
        *,
        for_training: bool = False,
    ) -> None:
        self.labels, self.reduce, self.mode = labels, reduce, mode
        self._data, self._max_pixels, self._for_training = data, max_pixels, for_training
        self.files, _ = open_natively(list(data), labels, max_pixels, reduce, threads)
        table = core.describe_files(self.files).reshape(-1, 6)
        self.shapes, self._types, self.flat = (
            table[:, :3].astype(np.int64),
            table[:, 3],
            table[:, 4] > 0,
        )
        self.general: dict[int, General] = {}
        # Without `for_training`, only opacity needs a closer look, and that has an even channel.
        marked = (table[:, 5] > 0) & (for_training | (table[:, 2] % 2 == 0))
        for i in np.flatnonzero((table[:, 0] == 0) | marked | (mode == "P")).tolist():
            own = self._look_at(i)
            if not self.files[i] or own.alpha or own.turn > 1 or mode == "P":
                self._make_general(i, own)

    def dtypes(self) -> dict[np.dtype[Any], int]:
        """Each type of sample, and the first picture that has it."""
        native = np.flatnonzero(self._types >= 0)
        numbers, firsts = np.unique(self._types[native], return_index=True)
        found = [
            (int(native[k]), container.DTYPES[n]) for n, k in zip(numbers, firsts, strict=True)
        ]
        found += [(i, own.dtype) for i, own in self.general.items()]
        return {dtype: i for i, dtype in sorted(found, key=lambda pair: -pair[0])}

    def dtype_of(self, index: int) -> np.dtype[Any]:
        own = self.general.get(index)
        return own.dtype if own else container.DTYPES[self._types[index]]

    def leave_deep_to_python(self) -> None:
        """Make every picture of over eight bits general."""
        for i in np.flatnonzero(self._types > 0).tolist():
            self._make_general(i, self._look_at(i))

    def channels(self) -> Any:
        """Of each picture, after `mode`."""
        own = self.shapes[:, 2]
        if self.mode and (over := own > (1 if self.mode == "P" else 4)).any():
            with validate.naming(self.labels[int(over.argmax())]):
                raise modes.unsuited(self.mode, int(own[over.argmax()]))
        return np.full_like(own, 3 if self.mode == "RGB" else 1) if self.mode else own

    def _look_at(self, index: int) -> General:
        data, label = self._data[index], self.labels[index]
        if isinstance(data, Blob):
            blob, alpha = data, False
        elif self._for_training and not data.startswith((container.MAGIC, b"\xff\xd8")):
            blob, alpha = _foreign(data, label, self.mode, self._max_pixels)
        else:
            blob = open_blob(data, self._max_pixels, label)
            alpha = _has_alpha(blob)
        turn = _orientation(blob) if self._for_training else 1
        blob = indices_of(blob, 0, 1) if self.mode == "P" else blob
        if isinstance(file := blob.file, container.File):
            stacked = Chunk.FRAMES in file.header.chunks
            return General(blob, chunks.dtype_of(file.header), blob.shape[0] * stacked, alpha, turn)
        stacked = isinstance(file, np.ndarray) and file.ndim == 4
        return General(blob, file.dtype, blob.shape[0] * stacked, alpha, turn)

    def _make_general(self, index: int, own: General) -> None:
        shape = own.blob.shape[bool(own.frames) :]
        sides = [-(-side >> self.reduce) for side in shape[:2]]
        self.shapes[index] = (*(sides[::-1] if own.turn > 4 else sides), (*shape, 1)[2])
        self.flat[index], self._types[index], self.files[index] = len(shape) == 2, -1, None
        self.general[index] = own._replace(frames=0) if self._for_training else own


def _has_alpha(blob: Blob) -> bool:
    if not isinstance(file := blob.file, container.File):
        return False
    held = file.header.chunks
    is_picture = Chunk.PALETTE in held or (
        file.codec == "stored" and bytes(file.payload[:2]) not in _NO_ALPHA
    )
    has_channels = len(blob.shape) == 3 + (Chunk.FRAMES in held)
    said = Chunk.ALPHA in held or Chunk.HAS_ALPHA in held
    return (said or is_picture) and has_channels and blob.shape[-1] in (2, 4)


def _orientation(blob: Blob) -> int:
    from gpucodec.api import reading

    with validate.naming(blob.label):
        return reading.orientation_of(blob)


def _foreign(
    data: bytes, label: str, mode: str | None, max_pixels: int | None
) -> tuple[Blob, bool]:
    from gpucodec.api import reading

    blob = reading.open_foreign(data, label, mode == "P", max_pixels)
    has_channels = isinstance(blob.file, np.ndarray) and blob.file.ndim == len(blob.shape)
    return blob, has_channels and blob.shape[-1] in (2, 4) and data[:2] not in _NO_ALPHA
