"""Counts what a data set holds: images, classes, sizes and bytes."""

from collections import Counter
from typing import Any

from gpucodec.codecs.blob import Info
from gpucodec.dataset.classes import Classes, looks_like_splits
from gpucodec.dataset.contents import Item
from gpucodec.dataset.stated_labels import StatedLabels


class Census:
    """It keeps nothing for each image, but any label from an archive."""

    def __init__(self) -> None:
        self._totals = Counter[str]()
        self._folders, self._codecs, self._sides = (
            Counter[str](),
            Counter[str](),
            Counter[tuple[int, ...]](),
        )
        self._stated = StatedLabels()

    def add(self, item: Item, about: Info | None) -> None:
        """`about` is None for a file that is not a compressed image."""
        self._stated.add(item.record)
        self._totals.update(
            bytes=item.entry.size, source_bytes=item.record.get("size", item.entry.size)
        )
        self._totals["images" if about else "other_files"] += 1
        if about:
            self._totals["pixels"] += about.pixels
            self._folders[item.name.rpartition("/")[0]] += 1
            self._codecs[about.codec] += 1
            self._sides[about.shape[about.frames > 1 :][:2]] += 1

    def _count(self, found: Classes) -> dict[str, int]:
        counts = Counter[str | None]()
        for folder, count in self._folders.items():
            counts[found.of(folder)] += count
        return {name: counts[name] for name in found.names}

    def as_dict(self) -> dict[str, Any]:
        """Sizes are (height, width): those of the smallest, the median and the largest area."""
        found, splits = Classes(self._folders), {}
        if looks_like_splits(found.names):
            splits, found = self._count(found), Classes(self._folders, found.names[0])
        ordered, seen, sizes = sorted(self._sides, key=lambda own: (own[0] * own[1], own)), 0, {}
        for sides in ordered:
            if 2 * seen < self._totals["images"]:
                sizes = {"smallest": ordered[0], "median": sides, "largest": ordered[-1]}
            seen += self._sides[sides]
        totals = {
            key: self._totals[key]
            for key in ("images", "other_files", "pixels", "bytes", "source_bytes")
        }
        classes = self._count(found)
        if stated := self._stated:
            classes = dict(zip(stated.classes(), stated.counts().tolist(), strict=True))
        return totals | {
            "splits": splits,
            "classes": classes,
            "sizes": sizes,
            "codecs": dict(self._codecs.most_common()),
        }
