"""Names of files within a data set: relative, with "/" between their parts."""

import posixpath
from collections.abc import Collection

from gpucodec.errors import UnsupportedError
from gpucodec.formats.recognise import has_image_suffix

MANIFEST = "gpucodec-manifest.jsonl"
STATE = ".gpucodec"  # A folder that exists only while a run is unfinished.


def order(name: str) -> list[tuple[int, str, str]]:
    """The sort key: a folder's files before its folders, and files of one stem together."""
    *folders, base = name.split("/")
    return [*((1, folder, "") for folder in folders), (0, *posixpath.splitext(base))]


def checked(name: str) -> str:
    """Return `name`, unless it could lead out of the folder that it is joined to."""
    if not isinstance(name, str) or "\0" in name or {"", ".", ".."} & set(name.split("/")):
        raise UnsupportedError(f"the name {name!r} is not a plain relative path")
    return name


def with_rivals(siblings: Collection[str]) -> set[str]:
    """The files of one folder that could clash with another if their suffix were replaced."""
    present = set(siblings)
    seen: set[str] = set()
    shared: set[str] = set()
    for stem in (posixpath.splitext(name)[0] for name in siblings if has_image_suffix(name)):
        (shared if stem in seen or stem in present else seen).add(stem)
    return {name for name in siblings if posixpath.splitext(name)[0] in shared}


def output_name(name: str, suffix: str, rivalled: bool) -> str:
    """ ".gpc" is added to a name. ".jpg" replaces an image's suffix, unless that could clash."""
    if suffix == ".jpg" and has_image_suffix(name) and not rivalled:
        return posixpath.splitext(name)[0] + suffix
    top, slash, rest = (name + suffix).partition("/")
    return top + ".copy" * (top.removesuffix(".copy") in (MANIFEST, STATE)) + slash + rest
