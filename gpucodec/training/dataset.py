"""Reads a compressed data set for training."""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Unpack

import numpy as np

from gpucodec import api, backends, validate
from gpucodec.api import modes, reading
from gpucodec.codecs import container
from gpucodec.codecs.blob import Blob, open_blob
from gpucodec.dataset.locator import Locator
from gpucodec.formats import exif
from gpucodec.storage import Store, open_store
from gpucodec.training.coefficients import Coefficients, Options, coefficients
from gpucodec.typing import Array, PathLike
from gpucodec.validate import MAX_PIXELS


class Dataset:
    """The images of a compressed folder or of its shards, upright, by index.

    It holds no open files, so it pickles, and works in PyTorch's DataLoader under fork and spawn.
    A folder of ordinary image files can be read too. If the run that wrote it did not finish,
    there is a warning. Each image that is read is checked against its hash.

    Parameters
    ----------
    path : path
        A compressed folder, a shard, or a folder of image files.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Results are CuPy arrays for "cuda", and otherwise NumPy arrays.
    threads : int or None
        For one call. The default suits a DataLoader, whose workers are processes.
    reduce : int
        Decode at 1 / 2**reduce of the size.
    mode : {None, "RGB", "L", "P"}
        The channels: as stored, three, one, or a palette image's indices.
    transform : callable, optional
        Applied to each item.
    with_labels : bool
        Items are (image, label).
    coefficients : bool or dict
        Items are `Coefficients` in place of pixels. A dict holds options for `coefficients`.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Attributes
    ----------
    names : list of str
        The sources' relative paths.
    classes : list of str
        The names of the top folders, sorted.
    labels : array of int
        Each image's place in `classes`, or -1 if it is in no folder.
    """

    def __init__(
        self,
        path: PathLike | Store,
        device: str = "auto",
        threads: int | None = 1,
        reduce: int = 0,
        *,
        mode: str | None = None,
        transform: Callable[[Any], object] | None = None,
        with_labels: bool = False,
        coefficients: bool | Options = False,
        max_pixels: int | None = MAX_PIXELS,
    ) -> None:
        self._device, self._threads, self._reduce = (
            backends.check_name(device),
            threads,
            validate.integer("reduce", reduce, 0),
        )
        self._transform, self._with_labels, self._max_pixels = transform, with_labels, max_pixels
        self._coefficients: Options | None = (
            {} if coefficients is True else None if coefficients is False else coefficients.copy()
        )
        self._mode = modes.checked(mode)
        self._locator = Locator(open_store(path))
        self.names: list[str] = list(self._locator.names)
        if self._locator.fault:
            warnings.warn(f"{path}: {self._locator.fault}", stacklevel=2)
        tops = [name.partition("/")[0] if "/" in name else "" for name in self.names]
        self.classes: list[str] = sorted(set(tops) - {""})
        numbers = {name: number for number, name in enumerate(self.classes)}
        self.labels = np.array([numbers.get(top, -1) for top in tops], np.int64)

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, index: Any) -> Any:
        """One item; or a list of them for a slice or a sequence of indices."""
        if isinstance(index, slice):
            return self.__getitems__(range(len(self))[index])
        return (
            self.__getitems__([index])[0]
            if isinstance(index, int) or np.ndim(index) == 0
            else self.__getitems__(index)
        )

    def __getitems__(self, indices: Sequence[int]) -> list[Any]:
        """DataLoader calls this for a whole batch."""
        if self._coefficients is None:
            items: list[Any] = self.batch(indices)
        else:
            items = [self.coefficients([i], **self._coefficients) for i in indices]
        if self._transform:
            items = list(map(self._transform, items))
        return (
            [(item, int(self.labels[i])) for item, i in zip(items, indices, strict=True)]
            if self._with_labels
            else items
        )

    def read_bytes(self, index: int) -> bytes:
        """One image's compressed file.

        Parameters
        ----------
        index : int
            From 0, or negative from the end.

        Returns
        -------
        bytes
            As it is stored.
        """
        return self._locator.read(range(len(self.names))[operator.index(index)])

    def batch(
        self,
        indices: Iterable[int],
        device: str | None = None,
        threads: int | None = None,
        reduce: int | None = None,
    ) -> list[Array]:
        """Decode several images in one call. The other arguments default to the data set's.

        Parameters
        ----------
        indices : sequence of int
            Which images.
        device : {"auto", "cpu", "cuda", "cuda:N"}
            "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and
            otherwise NumPy's.
        threads : int, optional
            The default is every core that the process may use.
        reduce : int
            Decode at 1 / 2**reduce of the size, rounding sides up.

        Returns
        -------
        list of arrays
            The upright images, without `transform` or labels.
        """
        blobs = [self._open(i) for i in indices]
        decoded = api.decode_blobs(
            blobs,
            device or self._device,
            threads or self._threads,
            self._reduce if reduce is None else reduce,
            self._mode,
        )
        return [
            exif.upright(image, reading.orientation_of(blob))
            for blob, image in zip(blobs, decoded, strict=True)
        ]

    def coefficients(
        self, indices: Iterable[int], device: str | None = None, **options: Unpack[Options]
    ) -> Coefficients:
        """The DCT coefficients of several images; see `gpucodec.coefficients` for the options.

        A JPEG's are as it stores them, whatever its orientation.

        Parameters
        ----------
        indices : sequence of int
            Which images.
        device : {"auto", "cpu", "cuda", "cuda:N"}
            "auto" uses a working GPU where it pays. Arrays are CuPy's for "cuda", and
            otherwise NumPy's.
        **options
            Those of `gpucodec.coefficients`.

        Returns
        -------
        Coefficients
            Of the images in the order given.
        """
        blobs = [self._open(i) for i in indices]
        options.setdefault("threads", self._threads)
        return coefficients(blobs, device or self._device, **options)

    def _open(self, index: int) -> Blob:
        data, name = self.read_bytes(index), self.names[index]
        if not data.startswith((container.MAGIC, b"\xff\xd8")):
            with validate.naming(name):
                picture = reading.read_picture(data, self._max_pixels)
            pixels = picture.samples if self._mode == "P" else picture.pixels
            return Blob(
                pixels if len(pixels.shape) > 2 + (picture.frames > 1) else pixels[..., None],
                pixels.shape,
                name,
            )
        return open_blob(data, self._max_pixels, name)
