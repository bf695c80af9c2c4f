"""The labels that came out of opened archives: numbers from .cls files, and any names for them."""

import array
import json
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gpucodec.dataset.manifest import Record

FIELDS = ("label", "metadata")  # A record with neither says nothing of labels.


def _class_names(metadata: Record) -> tuple[str, ...]:
    """Those of Hugging Face's ClassLabel, if the column "label" is one."""
    try:
        return tuple(
            map(str, json.loads(metadata["huggingface"])["info"]["features"]["label"]["names"])
        )
    except (LookupError, TypeError, ValueError, RecursionError):
        return ()


class StatedLabels:
    """It keeps 16 bytes for each label, and is false while it has none."""

    def __init__(self, records: Iterable[Record] = ()) -> None:
        self._stems, self._numbers = array.array("q"), array.array("q")  # Stems are hashed.
        self._namings: set[tuple[str, ...]] = set()
        for record in records:
            self.add(record)

    def __bool__(self) -> bool:
        return bool(self._numbers)

    def add(self, record: Record) -> None:
        if "label" in record:
            self._stems.append(hash(record["name"].removesuffix(".cls")))
            self._numbers.append(max(record["label"], -1))
        if "metadata" in record and (names := _class_names(record["metadata"])):
            self._namings.add(names)

    def classes(self) -> list[str]:
        """By number. A class is called by its number unless the archives agree on a name for it."""
        names = list(min(self._namings)) if len(self._namings) == 1 else []
        return names + list(map(str, range(len(names), max(self._numbers) + 1)))

    def counts(self) -> NDArray[np.int64]:
        """The samples in each of `classes`."""
        numbers = np.asarray(self._numbers)
        return np.bincount(numbers[numbers >= 0], minlength=len(self.classes()))

    def of(self, names: Iterable[str]) -> NDArray[np.int64]:
        """The label of each of these images, or -1."""
        wanted = np.fromiter((hash(name.rpartition(".")[0]) for name in names), np.int64)
        stems, numbers = np.asarray(self._stems), np.asarray(self._numbers)
        order = np.argsort(stems)
        nearest = order[np.searchsorted(stems, wanted, sorter=order).clip(max=len(stems) - 1)]
        return np.where(stems[nearest] == wanted, numbers[nearest], -1)
