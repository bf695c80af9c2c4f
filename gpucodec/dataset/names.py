"""Names of files within a data set: relative, with "/" between their parts."""

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import TypeVar

from gpucodec.errors import UnsupportedError
from gpucodec.formats.recognise import has_image_suffix
from gpucodec.storage.protocol import MANIFEST as MANIFEST
from gpucodec.storage.protocol import STATE

A = TypeVar("A")
B = TypeVar("B")
DAMAGED = ".damaged"  # Ends the name of the copy that is kept of a damaged manifest or shard.
_LONGEST_PART = 255  # Bytes, on the common file systems.
_LONGEST_NAME = 3800  # Leaves room for a destination's own path, within Linux's 4096.
_SHARD = re.compile(r"shard-([0-9]{6,})\.tar")


def order(name: str) -> str:
    """The sort key: a folder's files before its folders, and files of one stem together."""
    folder, slash, base = name.rpartition("/")
    folders = "\1" + folder.replace("/", "\0\1") + "\0" if slash else ""
    stem, suffix = split(base)
    return f"{folders}\0{stem}\0{suffix}"


def split(name: str) -> tuple[str, str]:
    """As posixpath.splitext, in a third of its time."""
    stem, dot, suffix = name.rpartition(".")
    if "/" in suffix or not stem.rpartition("/")[2].strip("."):
        return name, ""
    return stem, dot + suffix


def join(
    left: Iterable[A],
    left_name: Callable[[A], str],
    right: Iterable[B],
    right_name: Callable[[B], str],
) -> Iterator[tuple[A | None, B | None]]:
    """Pair two streams by name. Each is in `order`, with no name twice."""
    others = iter(right)
    other = next(others, None)
    for item in left:
        name = left_name(item)
        while (
            other is not None
            and right_name(other) != name
            and order(right_name(other)) < order(name)
        ):
            yield None, other
            other = next(others, None)
        if other is not None and right_name(other) == name:
            yield item, other
            other = next(others, None)
        else:
            yield item, None
    while other is not None:
        yield None, other
        other = next(others, None)


def checked(name: str) -> str:
    """Return `name`, unless it could lead out of the folder that it is joined to."""
    if not isinstance(name, str) or "\0" in name or {"", ".", ".."} & set(name.split("/")):
        raise UnsupportedError(f"the name {name!r} is not a plain relative path")
    return name


def restorable(name: str) -> str:
    """Return `name`, if a file can have it."""
    raw = os.fsencode(checked(name))
    if len(raw) > _LONGEST_NAME or max(map(len, raw.split(b"/"))) > _LONGEST_PART:
        raise UnsupportedError("its name is too long for a file, so it could not be restored")
    return name


def folded(name: str) -> str:
    """Equal for names that some file systems take for one."""
    return unicodedata.normalize("NFC", name).casefold()


def shard_name(number: int) -> str:
    """Shards are numbered in the order of their making."""
    return f"shard-{number:06d}.tar"


def shard_number(name: str) -> int | None:
    """None for a name that is not a shard's."""
    found = _SHARD.fullmatch(name)
    return int(found[1]) if found else None


def is_ours(name: str) -> bool:
    """Whether a name in a destination is reserved for what describes the data set."""
    top = name.partition("/")[0].partition(DAMAGED)[0]
    return top in (MANIFEST, STATE) or shard_number(top) is not None


def with_rivals(siblings: Collection[str]) -> set[str]:
    """The files of one folder that could clash with another if their suffix were replaced."""
    present, stems = set(siblings), [split(name)[0] for name in siblings]
    if len(stems) == len(set(stems) - present):
        return set()
    images = Counter(
        stem for name, stem in zip(siblings, stems, strict=True) if has_image_suffix(name)
    )
    shared = {stem for stem, count in images.items() if count > 1 or stem in present}
    return {name for name, stem in zip(siblings, stems, strict=True) if stem in shared}


def output_name(name: str, suffix: str, rivalled: bool) -> str:
    """ ".gpc" is added to a name. ".jpg" replaces an image's suffix, unless that could clash."""
    if suffix == ".jpg" and has_image_suffix(name) and not rivalled:
        return fitted(split(name)[0] + suffix)
    top, slash, rest = (name + suffix).partition("/")
    return fitted(top + ".copy" * is_ours(top.removesuffix(".copy")) + slash + rest)


def fitted(name: str) -> str:
    """`name`, shortened if its last part is too long for a file."""
    too_long = len(os.fsencode(name.rpartition("/")[2])) > _LONGEST_PART
    return variant(name, name) if too_long else name


def variant(name: str, seed: str) -> str:
    """Another name in the same folder, with the same suffix.

    Different seeds give different ones.
    """
    folder, slash, base = name.rpartition("/")
    stem, suffix = split(base)
    ending = f"~{hashlib.sha256(os.fsencode(seed)).hexdigest()[:12]}{suffix[:16]}"
    while len(os.fsencode(stem + ending)) > _LONGEST_PART:
        stem = stem[:-1]
    return folder + slash + stem + ending
