"""What of a TIFF must travel with its samples, and whether it can."""

import json
from collections.abc import Sequence
from typing import Any

from gpucodec.formats import png
from gpucodec.formats.picture import Picture
from gpucodec.formats.tiff import directories as d
from gpucodec.formats.tiff import segments
from gpucodec.formats.tiff.directories import Code, Directory, Tree

# Tags of the source's coding, which the skeleton leaves out: order of bits, offsets and sizes, fax
# options, the predictor, JPEG's tables, LERC's options.
_CODING = (266, 273, 279, 288, 289, 292, 293, 317, 324, 325, 347, *range(512, 522), 50674)
_YCBCR = (529, 530, 531, 532)
_RESOLUTION, _RESOLUTION_UNIT, _NO_UNIT = (282, 283), 296, 1
# What a picture's own fields say, with the layout of its samples.
_IMPLIED = {
    *(*_CODING, *_YCBCR, *d.TEXT_TAGS, *_RESOLUTION, _RESOLUTION_UNIT, 255, 320, 338, 339),
    *(set(Code) - {Code.SUBIFDS, Code.XMP, Code.NODATA}),
}
_FIRST_PRIVATE = 32768
# Private tags that hold no offsets: copyright, IPTC, Photoshop, ICC, GeoTIFF, GDAL, LERC, ImageJ.
_SELF_CONTAINED = {
    *(33432, 33723, 34377, 34675, 33550, 33920, 33922, 34264, 34735, 34736, 34737),
    *(42112, 42113, 50844, 50674, 50838, 50839),
}
# These hold offsets that no one else knows: MetaMorph, Zeiss, a camera's notes, DNG, Hamamatsu.
_POINTING = {33628, 33629, 33630, 33631, 34412, 37500, 50706, 65420}
_DIRECTORY_KINDS = (13, 18)
_MOST_UNCLAIMED = 1 << 16  # An edit in place leaves a dead directory, but not much more.
_PERSONAL = (*d.TEXT_TAGS, *d.EXIF_DIRECTORIES, Code.ICC, Code.XMP, 33723, 34377)


def is_plain(tree: Tree, picture: Picture) -> bool:
    """Whether the picture's own fields say all that the file does."""
    (page, *more), as_png = tree.images(), png.holds(picture)
    if more or page.repeats or page.tags.keys() - _IMPLIED:
        return False
    if picture.delicate or page.number(Code.SUBFILE_TYPE):
        return False
    if not as_png and (page.children or picture.palette is not None or _is_planar(page)):
        return False
    extras, grey = page.numbers(338), page.number(Code.PHOTOMETRIC) <= d.BLACK_IS_ZERO
    usual = extras in ((), (2,)) if as_png or not grey else len(extras) != 2 and not any(extras)
    usual &= page.number(Code.SAMPLES, 1) - len(extras) in ((1,) if grey else (1, 3))
    whole_bytes = page.number(Code.BITS, 1) in (1, 8, 16, 32, 64) or picture.palette is not None
    unitless = page.number(_RESOLUTION_UNIT) == _NO_UNIT or not page.raw(_RESOLUTION[0])
    square = all(page.raw(code)[:4] == page.raw(code)[4:] for code in _RESOLUTION)
    software = page.raw(Code.SOFTWARE).rstrip(b"\0") in (b"", b"tifffile.py")
    described = not _only_shape(page.raw(Code.DESCRIPTION).rstrip(b"\0 "))
    return usual and whole_bytes and unitless and square and software and not described


def _is_planar(page: Directory) -> bool:
    return page.number(Code.PLANAR) == 2 and page.number(Code.SAMPLES) > 1


def _only_shape(description: bytes) -> bool:
    """Whether it is absent, or says what tifffile says of any array."""
    try:
        return not description or json.loads(description).keys() == {"shape"}
    except (ValueError, AttributeError, RecursionError):
        return False


def obstacle(tree: Tree, frames: Sequence[Directory | None], count: int) -> str:
    """What could not be written again. `frames` are the directories of the picture's `count`."""
    codes = {code for own in tree.walk() for code in own.tags}
    kinds = {tag.kind for own in tree.walk() for tag in own.tags.values()}
    private = any(
        code >= _FIRST_PRIVATE and code not in _SELF_CONTAINED
        for own in tree.images()
        for code in own.tags
    )
    if codes & _POINTING or kinds.intersection(_DIRECTORY_KINDS) or not tree.has_sound_values():
        return "tags that point into the file"
    if tree.unclaimed() > (0 if private else _MOST_UNCLAIMED + 8 * len(tree.spans)):
        return "data outside its pages"
    shaping = (Code.WIDTH, Code.LENGTH, Code.BITS, Code.SAMPLES, Code.PLANAR, 339)
    layouts = {own and tuple(map(own.numbers, shaping)) for own in frames}
    if len(set(frames)) != count or len(frames) != count or None in layouts or len(layouts) > 1:
        return "frames that are not one page each"
    return ""


def is_writable(page: Any) -> bool:
    """Whether a page's decoded samples can be laid out as its tags say."""
    dtype, bits = page.dtype, page.bitspersample
    if dtype is None or dtype.kind == "c" or not isinstance(bits, int) or page.imagedepth != 1:
        return False
    from_jpeg = page.photometric == d.YCBCR and page.compression == segments.JPEG
    known = page.photometric <= d.CMYK or (from_jpeg and page.planarconfig == 1)
    return known and (bits == 8 * dtype.itemsize or (dtype.kind in "ub" and bits < 16))


def skeleton(tree: Tree, order: Sequence[Directory]) -> bytes:
    """The directories alone. Each one's strip offset is its place in `order`."""
    for number, page in enumerate(order):
        if page.number(Code.PHOTOMETRIC) == d.YCBCR:
            page.put(Code.PHOTOMETRIC, d.SHORT, d.RGB)
            page.drop(*_YCBCR)
        page.drop(*_CODING)
        page.put(Code.STRIP_OFFSETS, d.LONG, number)
        raw = page.number(Code.COMPRESSION, 1) == 1
        page.put(Code.COMPRESSION, d.SHORT, 1 if raw else segments.DEFLATE)
    order[0].drop(Code.ICC)  # The picture has it.
    return tree.write()


def stripped(data: bytes, turn: int) -> bytes:
    """A skeleton with no profiles, EXIF, XMP or IPTC, for a picture that had this orientation."""
    tree = Tree(data)
    for page in tree.images():
        page.drop(*_PERSONAL)
        if turn > 1 and page.number(Code.STRIP_OFFSETS) == 0:
            page.put(Code.ORIENTATION, d.SHORT, turn)
    return tree.write()
