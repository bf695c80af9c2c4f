"""WebDataset's samples: which files belong together, and what their members are called.

A member's key is its name up to the first dot of its last part, and a sample is a run of members
with one key.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Generic, NamedTuple, Protocol, TypeVar

from gpucodec.dataset.names import split
from gpucodec.dataset.outputs.writer import Change

_MOST_FILES = 256  # In a sample. More files of one stem are a numbered series.
_MOST_WAITING = 4096  # Files that are held while a stem's dotted siblings may yet come.
_UNSAFE, _UNSAFE_IN_KEY = re.compile("[%\udc80-\udcff]"), re.compile("[%.\udc80-\udcff]")
# WebDataset skips a top folder like "__x__", and keeps fields like "__key__" for itself.
_RESERVED_FOLDER, _RESERVED_FIELD = re.compile(r"\A_(?=_[^/]*__/)"), re.compile(r"\A\.__")


class _Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=_Named)


class Family(NamedTuple, Generic[T]):
    """The files that would be one sample, but for suffixes that repeat."""

    stem: str
    changes: list[T]
    series: bool = False  # It is one of too many with this stem, and so stands alone.


def families(changes: Iterable[T]) -> Iterator[Family[T]]:
    """a.jpg, a.json, a.jpg.txt and a.seg.png are one family; v1.0.png and v1.1.png are two."""
    return _joined(_by_stem(changes))


def _by_stem(changes: Iterable[T]) -> Iterator[Family[T]]:
    for stem, group in groupby(changes, lambda change: split(change.name)[0]):
        first = list(islice(group, _MOST_FILES + 1))
        if len(first) <= _MOST_FILES:
            yield Family(stem, first)
            continue
        for part in (first, group):
            yield from (Family(stem, [change], True) for change in part)


def _joined(plain: Iterable[Family[T]]) -> Iterator[Family[T]]:
    """Between "a" and "a.seg" may come "a-1" and "a b", so those wait."""
    waiting: list[Family[T]] = []
    count = 0
    for family in plain:
        if waiting and not (count < _MOST_WAITING and _may_precede_dotted(waiting[0], family.stem)):
            yield from _settled(waiting)
            waiting, count = [], 0
        waiting.append(family)
        count += len(family.changes)
    if waiting:
        yield from _settled(waiting)


def _may_precede_dotted(head: Family[T], stem: str) -> bool:
    rest = stem[len(head.stem) :]
    return not head.series and stem.startswith(head.stem) and "" < rest < "/" and "/" not in rest


def _settled(waiting: list[Family[T]]) -> Iterator[Family[T]]:
    head, *rest = waiting
    dotted = [own for own in rest if own.stem.startswith(head.stem + ".")]
    changes = head.changes + [change for own in dotted for change in own.changes]
    if dotted and len(changes) <= _MOST_FILES:
        rest = [own for own in rest if not own.stem.startswith(head.stem + ".")]
        head = Family(head.stem, changes)
    yield head
    if rest:
        yield from _joined(rest)


def _escaped(text: str, unsafe: re.Pattern[str] = _UNSAFE) -> str:
    return unsafe.sub(lambda found: f"%{ord(found[0]) & 255:02X}", text)


def key_of(member: str) -> str:
    """As WebDataset takes it."""
    folder, slash, base = member.rpartition("/")
    return folder + slash + base.partition(".")[0]


def member_names(
    family: Family[Change], suffixes: dict[str, str], held: dict[str, str]
) -> dict[str, str]:
    """For each source in `suffixes`, whose output ends so or is a copy, the name of its member.

    Of two with one suffix, the second gets a key of its own. `held` has the present members, which
    come first so that they keep their keys.
    """
    folder, slash, base = family.stem.rpartition("/")
    key = _RESERVED_FOLDER.sub("%5F", _escaped(folder) + slash) + _escaped(base, _UNSAFE_IN_KEY)
    found, taken = {}, set()
    for name in sorted(suffixes, key=lambda name: key_of(held.get(name, "")) != key):
        rest = name[len(family.stem) :]
        ending = rest[: len(rest) - len(split(name)[1])] if suffixes[name] else rest
        suffix = _RESERVED_FIELD.sub(".%5F_", _escaped(ending) + suffixes[name]) or ".bin"
        alone = family.series or suffix.lower() in taken
        taken.add(suffix.lower())
        own = "%-" + _escaped(rest[1:], _UNSAFE_IN_KEY) + "%-" * (rest == ".") if alone else ""
        found[name] = key + own + suffix
    return found
