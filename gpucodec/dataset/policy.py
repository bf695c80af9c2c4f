"""What becomes of each file of a data set, and why. The order of the rules is their precedence."""

import dataclasses
import re
from collections.abc import Callable
from fnmatch import translate
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpucodec import api, validate
from gpucodec.api.metadata import MOST_JPEG_XMP, Coding
from gpucodec.codecs.base import Codec
from gpucodec.codecs.bounded import Bounded
from gpucodec.codecs.composite import missing
from gpucodec.codecs.jpeg.codec import LosslessJpeg
from gpucodec.codecs.lossless import Lossless
from gpucodec.codecs.wavelet import Wavelet
from gpucodec.dataset.manifest import Record
from gpucodec.dataset.masks import is_mask
from gpucodec.dataset.sources import opening
from gpucodec.errors import OptionError, UnsupportedError
from gpucodec.formats import arrays, recognise
from gpucodec.formats.picture import Picture

# A record's `why`. The summary warns of those that start like these four.
_WARNED = ("kept exact", "kept whole", "only copied", "damaged")
AS_ASKED = "coded as asked"
ROBUST = "coded as asked, each channel against its own range"
SMALLER = "its own bytes are smaller"
NO_IMAGE = "no image"
DEEP = "kept exact, since it has over 8 bits and no codec or target was given"
MASK = "kept exact, since it looks like a mask or labels; --lossy-for overrides that"
ARRAY = "kept exact, since it is a .npy array; --lossy-for overrides that"
BARE_JPEG = "coded as asked, less PNG chunks or XMP that JPEG cannot hold"
LABEL = "the number of its image's class, made by --labels"
EARLIER = "coded lossily before masks and maps were recognised; --overwrite codes it again"

_EXACT = Coding(Lossless())
_UNREAD_IMAGES = (
    *(".exr", ".hdr", ".psd", ".qoi", ".dds", ".pcx", ".ico", ".jxr", ".pam", ".sgi", ".ras"),
    *(".raw", ".cr3", ".raf", ".orf", ".rw2", ".fits", ".fit", ".nii", ".mha", ".nrrd", ".mrc"),
    *(".czi", ".nd2", ".lif"),
)
_ARCHIVES = (
    *(".zip", ".tar", ".tgz", ".gz", ".bz2", ".xz", ".zst", ".7z", ".rar", ".npz"),
    *(".h5", ".hdf5", ".parquet", ".tfrecord", ".tfrecords", ".rec", ".mdb"),
)
_COLOURS = 4  # An image of more channels has bands, any of which may hold labels.


class Decision(NamedTuple):
    """With no coding, the file is kept byte for byte."""

    coding: Coding | None
    why: str


@lru_cache(32)
def matcher(patterns: tuple[str, ...]) -> Callable[[str], bool]:
    """A pattern may match the whole name, or from any folder on."""
    match = re.compile("|".join(translate(f"*/{own}") for own in patterns) or "(?!)").match
    return lambda name: bool(match(f"/{name}"))


def matches(name: str, patterns: tuple[str, ...]) -> bool:
    """Whether any does."""
    return bool(patterns) and matcher(patterns)(name)


def is_excluded(name: str, patterns: tuple[str, ...]) -> bool:
    """A pattern that matches a folder excludes all that is in it."""
    return matches(name, (*patterns, *(pattern.rstrip("/") + "/*" for pattern in patterns)))


def why_copied(name: str, head: bytes) -> str:
    """For a file that starts so; or nothing, if it is to be read as an image."""
    kind, named = recognise.format_of(head), recognise.format_named(name)
    if recognise.is_finder_file(name):
        return NO_IMAGE
    if kind == "npy":
        version = arrays.npy_version(head)
        kind = kind if version == 1 or (version and named == "npy") else None
    elif kind == "TGA" != named or (head[:2] == b"\xff\x0a" and named != "JPEG XL"):
        kind = None  # These start like too much else.
    if kind or recognise.has_image_suffix(name):
        return ""
    suffix = recognise.suffix_of(name.removesuffix(".gz"))
    if suffix in _UNREAD_IMAGES or head.startswith(b"v/1\1"):
        return "only copied, though it looks like an image"
    if opening.is_named_so(name):
        return "only copied, though it looks like an archive; --open-archives takes it as a folder"
    if recognise.suffix_of(name) in _ARCHIVES or head[257:262] == b"ustar":
        return "only copied, though it looks like an archive"
    return NO_IMAGE


def is_optional(name: str, head: bytes) -> bool:
    """Whether a file that cannot be read is copied, and does not fail.

    These formats have kinds that hold no image, or that need a library which may be absent.
    """
    found, named = recognise.format_of(head), recognise.format_named(name)
    if found == "npy":
        return arrays.npy_version(head) > 1
    return (found or named) in recognise.LATER and named in (None, *recognise.LATER)


def warning_for(record: Record) -> str:
    """What the summary should say of a stored file, if anything."""
    why = record.get("why") or EARLIER * bool(record.get("psnr"))
    return why if why.startswith((*_WARNED, EARLIER, BARE_JPEG)) else ""


def codec_from(codec: Codec | None, tune: Any, max_error: float | None) -> Codec:
    """The codec that the arguments of `compress` come to."""
    validate.at_most_one("compress", codec=codec, max_error=max_error)
    chosen = api.as_codec(codec) if max_error is None else Bounded(max_error)
    if tune is None:
        return chosen
    if not isinstance(chosen, Wavelet):
        raise OptionError(f"tune is for the wavelet codec, not {describe(chosen)}")
    return dataclasses.replace(chosen, tune=tune)


class Policy(NamedTuple):
    """What the user asked for."""

    codec: Codec
    text: str  # The codec as `describe` has it.
    given: bool  # Whether the codec is the user's choice, and not the default.
    lossless_for: tuple[str, ...] = ()
    lossy_for: tuple[str, ...] = ()
    nodata: float | None = None
    strip: bool = False
    short_side: int | None = None

    def codec_for(self, name: str) -> Codec:
        """Before the file is looked at."""
        return Lossless() if matches(name, self.lossless_for) else self.codec

    def decide(self, name: str, kind: str | None, picture: Picture) -> Decision:
        """For a picture that was read from a file of format `kind`."""
        codec = self.codec_for(name)
        is_jpeg, forced = api.writes_jpeg(codec), matches(name, self.lossy_for)
        if is_jpeg and (picture.partial or picture.frames > 1) and kind not in recognise.LATER:
            lost = "frames" if picture.frames > 1 else picture.partial
            raise UnsupportedError(f"JPEG would drop part of this file: {lost}")
        if picture.partial:
            return Decision(None, f"kept whole, for {picture.partial}")
        if picture.samples.dtype.kind == "c":
            return Decision(None, "kept whole, for complex samples")
        exact = _EXACT._replace(pages=(_EXACT,) * len(picture.pages)) if picture.pages else _EXACT
        if isinstance(codec, Lossless):
            return Decision(exact, AS_ASKED)
        if is_jpeg and (picture.tiff or picture.nodata is not None):
            return Decision(exact, "kept exact, since JPEG cannot hold its tags or missing values")
        is_bounded = isinstance(codec, Bounded)
        if (
            kind == "npy"
            and not (forced or is_bounded)
            and (picture.version > 1 or not _is_exact(codec))
        ):
            return Decision(exact, ARRAY)
        why = (
            BARE_JPEG if is_jpeg and (picture.png or len(picture.xmp) > MOST_JPEG_XMP) else AS_ASKED
        )
        if _is_exact(codec):
            return Decision(Coding(codec), why)
        if what := _labels(picture, is_jpeg):
            return Decision(exact, f"kept exact, since it holds {what}")
        deep = picture.samples.dtype != np.uint8
        if deep and not (self.given or forced):
            return Decision(exact, DEEP)
        masks = frozenset() if forced else _masks(picture)
        if masks and len(masks) == picture.frames * _bands(picture):
            return Decision(None if kind == "JPEG" else exact, MASK)
        pages = tuple(self._for_page(page, codec, bool(masks), forced) for page in picture.pages)
        why = ROBUST if deep and not (is_jpeg or is_bounded) else why
        if masks:
            why = f"kept exact in the frames or bands that look like labels: the rest is {why}"
        return Decision(Coding(codec, deep, masks, pages), why)

    def holds_labels(self, name: str, picture: Picture) -> bool:
        """Whether its samples must not be averaged."""
        if _labels(picture, False) or matches(name, self.lossless_for):
            return True
        return not matches(name, self.lossy_for) and bool(_masks(picture))

    def _for_page(self, page: Picture, codec: Codec, has_masks: bool, forced: bool) -> Coding:
        """An overview of labels is labels, whatever it looks like."""
        deep = page.samples.dtype != np.uint8
        if has_masks or page.delicate or (deep and not (self.given or forced)):
            return _EXACT
        return _EXACT if not forced and _masks(page) else Coding(codec, deep)

    def text_for(self, name: str) -> str:
        """The settings as a record has them."""
        altered = ", stripped" * self.strip + f", short_side={self.short_side}" * bool(
            self.short_side
        )
        if matches(name, self.lossless_for):
            return "Lossless()" + altered
        nodata = "" if self.nodata is None else f", nodata={self.nodata!r}"
        forced = ", lossy" * matches(name, self.lossy_for)
        return self.text + forced + nodata + altered

    def stands_by(self, record: Record, overwrite: bool) -> bool:
        """Whether an earlier output will do. Its settings do not say if the codec was given."""
        why, name = record.get("why", ""), record["name"]
        if record.get("settings") != self.text_for(name):
            return False
        if why.endswith(ROBUST):
            return self.given or matches(name, self.lossy_for)
        return not (overwrite and (warning_for(record) == EARLIER or (why == DEEP and self.given)))

    def header(self) -> Record:
        """The settings as the manifest's header has them."""
        return {
            "codec": self.text,
            "lossless_for": sorted(self.lossless_for),
            "lossy_for": sorted(self.lossy_for) or None,
            "nodata": None if self.nodata is None else repr(self.nodata),
            "strip": self.strip,
            "short_side": self.short_side,
        }


def _is_exact(codec: Codec) -> bool:
    return isinstance(codec, LosslessJpeg)


def _labels(picture: Picture, is_jpeg: bool) -> str:
    """What the file itself says its samples are. JPEG is given a palette's colours."""
    if picture.palette is not None:
        return "a palette's indices" * (not is_jpeg)
    return "one bit a sample" if picture.bilevel else picture.delicate


def _frames(picture: Picture) -> Any:
    """As (frames, H, W, C), less any alpha."""
    frames = picture.as_frames(picture.samples)
    return frames[..., :-1] if picture.alpha else frames


def _bands(picture: Picture) -> int:
    return int(_frames(picture).shape[3])


def _masks(picture: Picture) -> frozenset[tuple[int, int]]:
    """The frames and channels that hold labels. Colours are judged together, and bands apart."""
    found: set[tuple[int, int]] = set()
    for number, frame in enumerate(_frames(picture)):
        absent, count = None, frame.shape[2]
        if picture.nodata is not None or picture.hidden is not None or frame.dtype.kind == "f":
            absent = missing.find(frame, picture.nodata, picture.hidden)
        together = 3 if 3 <= count <= _COLOURS else 1
        for first in (0, *range(together, count)):
            last = first + (1 if first else together)
            if is_mask(frame[..., first:last], None if absent is None else absent[..., first:last]):
                found.update((number, channel) for channel in range(first, last))
    return frozenset(found)


def describe(value: Any) -> str:
    """Like repr, less the defaults, so that a new option does not change old settings."""
    if isinstance(value, tuple):
        return f"({', '.join(map(describe, value))})"
    if not dataclasses.is_dataclass(value):
        return repr(value)
    fields = [(f.name, getattr(value, f.name), f.default) for f in dataclasses.fields(value)]
    given = (
        f"{name}={describe(own)}"
        for name, own, default in fields
        if own is not None and own != default
    )
    return f"{type(value).__name__}({', '.join(given)})"
