"""Reads a compressed data set for training."""

import operator
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from gpucodec import api, backends, storage, validate
from gpucodec.api import modes, reading
from gpucodec.codecs import container
from gpucodec.codecs.blob import Blob, open_blob
from gpucodec.dataset import policy
from gpucodec.dataset.classes import Classes, looks_like_splits
from gpucodec.dataset.locator import Locator
from gpucodec.errors import OptionError
from gpucodec.formats import exif
from gpucodec.storage import Store, open_store
from gpucodec.training import collation
from gpucodec.training.coefficients import Coefficients, Options, read_coefficients
from gpucodec.typing import Array, PathLike
from gpucodec.validate import MAX_PIXELS


class Dataset:
    """The images of a compressed folder or of its shards, upright, by index.

    It holds no open files, so it pickles, and works in PyTorch's DataLoader under fork and spawn.
    A folder of ordinary image files can be read too. If the run that wrote it did not finish,
    there is a warning. Each image that is read is checked against its hash.

    Parameters
    ----------
    path : path or URL
        A compressed folder, a shard, or a folder of image files.
    device : {"auto", "cpu", "cuda", "cuda:N"}
        Results are CuPy arrays for "cuda", and otherwise NumPy arrays.
    threads : int or None
        For one call. The default suits a DataLoader, whose workers are processes.
    reduce : int
        Decode at 1 / 2**reduce of the size.
    split : str, optional
        Only the images in this folder, such as "train". All splits number their classes alike.
    include : sequence of str, optional
        Only the images whose names match one of these patterns, such as "*.jpg".
    mode : {None, "RGB", "L", "P"}
        The channels: as stored, three, one, or a palette image's indices.
    transform : callable, optional
        Applied to each item.
    with_labels : bool
        Items are (image, label).
    coefficients : bool or dict
        Items are `Coefficients` in place of pixels. A dict holds options for `coefficients`.
    storage_options : dict, optional
        For fsspec, if `path` is a URL. They are pickled with the data set.
    max_pixels : int or None
        Refuse a larger image, from its header. None is no limit.

    Attributes
    ----------
    names : list of str
        The sources' relative paths.
    classes : list of str
        The names of the top folders, sorted: within the splits, and within a single folder that
        wraps all the others. Hidden folders are left out. If archives were opened, and have
        labels of their own, these are the names that a Parquet file gave those, or their numbers.
    labels : array of int
        Each image's place in `classes`, or -1 if it is in none.
    """

    def __init__(
        self,
        path: PathLike | Store,
        device: str = "auto",
        threads: int | None = 1,
        reduce: int = 0,
        *,
        split: str | None = None,
        include: str | Sequence[str] | None = None,
        mode: str | None = None,
        transform: Callable[[Any], object] | None = None,
        with_labels: bool = False,
        coefficients: bool | Options = False,
        storage_options: storage.Options = None,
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
        self._process = os.getpid()
        self._mode = modes.checked(mode)
        store = open_store(path, storage_options)
        self._locator, place = Locator(store), store.location if store.is_remote else path
        if self._locator.fault:
            warnings.warn(f"{place}: {self._locator.fault}", stacklevel=2)
        runs = self._locator.folders()
        found = Classes((folder for folder, _ in runs), split)
        if split is None and looks_like_splits(found.names):
            warnings.warn(
                f"{place}: the classes would be {', '.join(found.names)}, "
                "which look like splits; give split=",
                stacklevel=2,
            )
        written = self._locator.header.get("classes") or []  # As its .cls members number them.
        self.classes: list[str] = list(
            written if found.names and set(found.names) <= set(written) else found.names
        )
        numbers: dict[str | None, int] = {name: number for number, name in enumerate(self.classes)}
        counts = [count for _, count in runs]
        self.labels = np.array(
            [numbers.get(found.of(folder), -1) for folder, _ in runs], np.int64
        ).repeat(counts)
        if stated := self._locator.stated_labels():
            self.labels = stated.of(map(self._locator.name, range(len(self._locator))))
            self.classes = stated.classes()
        self._chosen = None  # The places of the images in the locator, unless they are all there.
        if split is not None or include is not None:
            chosen = np.flatnonzero(
                np.array([found.holds(folder) for folder, _ in runs], bool).repeat(counts)
            )
            if include is not None:
                chosen = self._matching(chosen, validate.patterns("include", include))
            self._chosen, self.labels = chosen, self.labels[chosen]

    def _matching(self, places: Array, patterns: tuple[str, ...]) -> Array:
        matches, name = policy.matcher(patterns), self._locator.name
        kept: Array = places[
            np.fromiter((matches(name(i)) for i in places.data), np.bool_, len(places))
        ]
        if len(places) and not len(kept):
            raise OptionError(
                f"no image's name matches {', '.join(patterns) or 'an empty include'}"
            )
        return kept

    @cached_property
    def names(self) -> list[str]:
        """The sources' relative paths."""
        return list(map(self._locator.name, self._places(range(len(self)))))

    def _places(self, indices: Iterable[int]) -> list[int]:
        """In the locator."""
        every = range(len(self))
        own = [every[operator.index(i)] for i in indices]
        return own if self._chosen is None else self._chosen[own].tolist()

    def __len__(self) -> int:
        return len(self._locator if self._chosen is None else self._chosen)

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
            collation.register()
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
        return self._locator.read(*self._places([index]))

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
        places = self._places(indices)
        blobs = list(map(self._open, places, self._locator.read_all(places)))
        decoded = api.decode_blobs(
            blobs,
            self._device_for(device),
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
        options.setdefault("threads", self._threads)
        options.setdefault("reduce", self._reduce)
        options.setdefault("max_pixels", self._max_pixels)
        places = self._places(indices)
        labels = list(map(self._locator.name, places))
        items = list(map(self._decoded_if_foreign, self._locator.read_all(places), labels))
        return read_coefficients(items, labels, self._device_for(device), **options)

    def _device_for(self, device: str | None) -> str:
        """Each worker process would start CUDA for itself, so there "auto" is the CPU."""
        device = device or self._device
        return "cpu" if device == "auto" and os.getpid() != self._process else device

    def _open(self, place: int, data: bytes) -> Blob:
        name = self._locator.name(place)
        item = self._decoded_if_foreign(data, name)
        return item if isinstance(item, Blob) else open_blob(item, self._max_pixels, name)

    def _decoded_if_foreign(self, data: bytes, name: str) -> bytes | Blob:
        if data.startswith((container.MAGIC, b"\xff\xd8")):
            return data
        return reading.open_foreign(data, name, self._mode == "P", self._max_pixels)
