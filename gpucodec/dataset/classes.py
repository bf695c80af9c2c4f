"""Reads splits and classes off the folders that hold a data set's images."""

import re
from collections.abc import Iterable, Sequence

from gpucodec.errors import OptionError

_SPLIT = re.compile(
    r"(train(ing)?|val(id(ation)?)?|test(ing)?|dev|eval)([-_ ]?(\d+|set|data))?", re.I
)
_Parts = tuple[str, ...]


def looks_like_splits(names: Sequence[str]) -> bool:
    """Whether folders of these names are more likely splits than classes."""
    count = sum(bool(_SPLIT.fullmatch(name)) for name in names)
    return count > 1 and 2 * count >= len(names)


def _wrapping(paths: Iterable[_Parts]) -> int:
    """How many single folders wrap all the others."""
    paths, depth = list(paths), 0
    while len({own[depth] for own in paths if own[depth:]}) == 1 and any(
        own[depth + 1 :] for own in paths
    ):
        depth += 1
    return depth


class Classes:
    """A hidden folder is no class and no split. Nor is one that wraps all the others a class.

    Attributes
    ----------
    names : list of str
        Sorted. With a split, those of all the splits.
    """

    def __init__(self, folders: Iterable[str], split: str | None = None) -> None:
        paths = {self._visible(folder) for folder in folders}
        self._depth = _wrapping(paths)
        self._split: _Parts = ()
        if split is not None:
            self._split = self._find(split, paths)
            skipped = len(self._split)
            self._depth = skipped + _wrapping({own[skipped:] for own in paths})
        self.names = sorted({own[self._depth] for own in paths if own[self._depth :]})

    @staticmethod
    def _visible(folder: str) -> _Parts:
        parts = folder.split("/") if folder else []
        hidden = (i for i, part in enumerate(parts) if part.startswith(".") or part == "__MACOSX")
        return tuple(parts[: next(hidden, None)])

    def _find(self, split: str, paths: set[_Parts]) -> _Parts:
        if not isinstance(split, str):
            raise OptionError(f"split must be the name of a folder, not {split!r}")
        wanted = tuple(split.strip("/").split("/"))
        for depth in range(self._depth + 1):
            for own in paths:
                if own[depth : depth + len(wanted)] == wanted:
                    return own[: depth + len(wanted)]
        there = sorted({own[self._depth] for own in paths if own[self._depth :]})
        listed = ", ".join(there[:8]) + ", ..." * (len(there) > 8)
        raise OptionError(
            f"there is no split called {split!r}; the folders are: {listed or 'none'}"
        )

    def holds(self, folder: str) -> bool:
        """Whether a folder is in the split."""
        return self._visible(folder)[: len(self._split)] == self._split

    def of(self, folder: str) -> str | None:
        """The class of a folder's images."""
        return next(iter(self._visible(folder)[self._depth :]), None)
