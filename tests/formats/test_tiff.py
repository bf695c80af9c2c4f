"""A TIFF comes back as one that GDAL and tifffile read as they read its source."""

import io

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio.io import MemoryFile
from rasterio.shutil import copy

import gpucodec
from gpucodec import Jpeg, Lossless, Wavelet
from gpucodec.codecs import container
from gpucodec.codecs.stored import store
from gpucodec.formats.tiff.directories import Tree
from tests.dataset.round_trip import scene, through, tiff
from tests.support import assert_same, saved, write

LOSSY = Wavelet(psnr=40)
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
LAYOUT = {259, 273, 279, 317, 324, 325, 330, 34665}
both = pytest.mark.parametrize("codec", [LOSSY, Lossless()], ids=["lossy", "exact"])


def geotiff(bands, mask=None, overviews=(), cog=None, colours=None, **options):
    bands = np.atleast_3d(bands).transpose(2, 0, 1)
    count, height, width = bands.shape
    with MemoryFile() as file, MemoryFile() as other:
        with file.open("GTiff", width, height, count, dtype=bands.dtype, **PLACE, **options) as out:
            out.write(bands)
            out.update_tags(SENSOR="a <b> & c")
            out.scales, out.descriptions = [0.5] * count, [f"band {i}" for i in range(count)]
            if colours:
                out.write_colormap(1, colours)
            if mask is not None:
                out.write_mask(mask)
            if overviews:
                out.build_overviews(overviews)
        if cog is None:
            return file.read()
        copy(file.name, other.name, driver="COG", blocksize=128, **cog)
        return other.read()


def assert_on_the_map(trip, exact):
    with rasterio.open(trip.source) as a:
        levels = [None, *range(len(a.overviews(1)))]
    for level in levels:
        with (
            rasterio.open(trip.source, overview_level=level) as a,
            rasterio.open(trip.restored, overview_level=level) as b,
        ):
            fields = ("crs", "transform", "colorinterp", "dtypes", "scales", "descriptions")
            for name in (*fields, "mask_flag_enums", "block_shapes", "nodatavals"):
                assert str(getattr(a, name)) == str(getattr(b, name))
            assert (a.tags(), a.overviews(1)) == (b.tags(), b.overviews(1))
            assert_same(b.read_masks(), masks := a.read_masks())
            for x, y, valid in zip(a.read(), b.read(), masks > 0, strict=True):
                assert_same(y if exact else y[~valid], x if exact else x[~valid])
                peak = 255 if x.dtype == np.uint8 else np.ptp(np.percentile(x[valid], (0.1, 99.9)))
                error = np.sqrt(np.mean((x[valid].astype(float) - y[valid]) ** 2))
                assert error <= peak / 100 * (1.3 if x.dtype == np.uint8 else 1)


def holed(image, value):
    image = image.copy()
    image[20:60, 40:] = value
    return image


def disc(size):
    return np.hypot(*np.indices((size, size)) - size // 2) < size // 3


MAPS = {
    "plain": lambda: geotiff(scene()),
    "planes": lambda: geotiff(scene(dtype="uint16"), interleave="band", compress="lzw"),
    "big-endian tiles": lambda: geotiff(
        scene(dtype="int16"), endianness="big", tiled=True, blockxsize=32, blockysize=48
    ),
    "BigTIFF": lambda: geotiff(scene(channels=0, dtype="float64"), bigtiff="yes"),
    "infrared": lambda: geotiff(scene(channels=4), photometric="rgb", alpha="unspecified"),
    "12 bits": lambda: geotiff(scene(channels=0, dtype="uint16"), nbits=12),
    "300 bands": lambda: geotiff(scene(32, 32, 300, "uint16")),
    "black collar": lambda: geotiff(holed(np.maximum(scene() // 2, 21) - 20, 0), nodata=0),
    "no-data amid the values": lambda: geotiff(scene(dtype="int16") - 2000, nodata=0),
    "NaN": lambda: geotiff(holed(scene(dtype="float32"), np.nan), nodata=np.nan),
    "the least float": lambda: geotiff(
        holed(scene(dtype="float32"), least := np.finfo("f4").min), nodata=float(least)
    ),
    "a mask": lambda: geotiff(scene(96, 96), mask=~disc(96)[::-1] | np.tri(96, dtype=bool)),
    "overviews": lambda: geotiff(holed(scene(200, 200), 0), overviews=[2, 4], nodata=0),
    "COG": lambda: geotiff(scene(400, 400), mask=disc(400), cog={"compress": "none"}),
    "deep COG": lambda: geotiff(
        holed(scene(300, 300, 0, "float32"), -9999), nodata=-9999, cog={"compress": "none"}
    ),
}


@both
@pytest.mark.parametrize("kind", MAPS)
def test_a_map(kind, codec, tmp_path):
    trip = through(tmp_path, "a.tif", data := MAPS[kind](), codec)
    assert (trip.restored.name, trip.record["kept"]) == ("a.tif", "encoded")
    assert (trip.record["psnr"] is None) == (codec != LOSSY)
    assert trip.record["bytes"] < len(data) * (0.45 if codec == LOSSY else 0.9)
    assert_on_the_map(trip, codec != LOSSY)


@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate", "lerc_zstd"])
def test_a_lerc_mask(compress, tmp_path):
    heights = holed(scene(channels=0, dtype="float32"), np.nan)
    trip = through(tmp_path, "a.tif", geotiff(heights, compress=compress, nodata=np.nan), LOSSY)
    assert_same(gpucodec.imread(trip.source), heights)
    assert trip.record["kept"] == "encoded"
    assert_on_the_map(trip, False)


@pytest.mark.parametrize(
    "options",
    [
        {"compress": "jpeg", "interleave": "band", "photometric": "rgb"},
        {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": 100},
    ],
)
def test_jpeg_in_tiff(options, tmp_path):
    trip = through(tmp_path, "a.tif", geotiff(scene(), **options), LOSSY)
    with rasterio.open(trip.source) as a, rasterio.open(trip.restored) as b:
        shown = a.read().transpose(1, 2, 0)
        assert gpucodec.metrics.psnr(shown, gpucodec.imread(trip.source)) > 45
        assert gpucodec.metrics.psnr(shown, b.read().transpose(1, 2, 0)) > 39
        assert (a.crs, a.colorinterp) == (b.crs, b.colorinterp)


EXACT = {
    "4 bits": lambda: geotiff(scene(channels=0) >> 4, nbits=4),
    "premultiplied": lambda: geotiff(scene(channels=4), photometric="rgb", alpha="premultiplied"),
    "land cover": lambda: geotiff(
        scene(300, 300, 0) // 40, colours={i: (i, 9, 200) for i in range(7)}, overviews=[2]
    ),
}


@pytest.mark.parametrize("kind", EXACT)
def test_what_no_target_changes(kind, tmp_path):
    assert_on_the_map(trip := through(tmp_path, "a.tif", EXACT[kind](), LOSSY), True)
    assert trip.record["why"].startswith("kept exact")


def test_a_map_is_not_turned_into_a_jpeg(tmp_path):
    assert_on_the_map(through(tmp_path, "a.tif", MAPS["plain"](), Jpeg()), True)


def test_a_band_of_flags_stays_exact(tmp_path):
    bands = scene(channels=6, dtype="uint16")
    bands[..., 4] = bands[..., 4] // 1000 * 64
    restored = through(tmp_path, "a.tif", geotiff(bands), LOSSY).pixels()
    assert [c for c in range(6) if np.array_equal(bands[..., c], restored[..., c])] == [4]


def stack(*shape, dtype="uint16"):
    frames = [scene(48, 56, 0, dtype, seed) for seed in range(np.prod(shape))]
    return np.reshape(frames, (*shape, 48, 56))


def pyramid():
    with tifffile.TiffWriter(buffer := io.BytesIO(), ome=True) as file:
        file.write(stack(2), subifds=2, tile=(16, 16), photometric="minisblack")
        for step in (2, 4):
            file.write(stack(2)[:, ::step, ::step], subfiletype=1, photometric="minisblack")
        file.write(scene(30, 30), metadata={"Name": "label"})
    return buffer.getvalue()


def turned(orientation):
    return tiff(scene(), resolution=(300, 300), extratags=[(274, "H", 1, orientation, True)])


TAGGED = {
    "OME": lambda: tiff(stack(2, 3), ome=True, metadata={"axes": "ZCYX", "PhysicalSizeX": 0.3}),
    "ImageJ": lambda: tiff(
        stack(3, 2), imagej=True, byteorder=">", metadata={"Labels": list("abcdef"), "unit": "um"}
    ),
    "shaped": lambda: tiff(stack(5, dtype="float32")),
    "pages": lambda: tiff(stack(5, dtype="uint8"), metadata=None, software=False),
    "pyramid": pyramid,
    "300 dpi": lambda: saved(scene(), "TIFF", dpi=(300, 300), icc_profile=bytes(range(200))),
    "white is zero": lambda: tiff(scene(channels=0), photometric="miniswhite", description="scan"),
    "fax": lambda: tiff(stack(2) > 2000, photometric="miniswhite"),
    "channel-first": lambda: tiff(stack(7), photometric="minisblack", planarconfig="separate"),
    **{f"orientation {n}": lambda n=n: turned(n) for n in (3, 6, 7)},
}


@both
@pytest.mark.parametrize("kind", TAGGED)
def test_every_tag_of_every_page(kind, codec, tmp_path):
    trip = through(tmp_path, "a.ome.tiff", TAGGED[kind](), codec)
    assert (trip.restored.name, trip.record["kept"]) == ("a.ome.tiff", "encoded")
    with tifffile.TiffFile(trip.source) as a, tifffile.TiffFile(trip.restored) as b:
        assert (a.byteorder, a.flags, len(a.pages)) == (b.byteorder, b.flags, len(b.pages))
        levels = [[level for own in file.series for level in own.levels] for file in (a, b)]
        for x, y in zip(*levels, strict=True):
            assert (x.shape, x.axes, x.dtype) == (y.shape, y.axes, y.dtype)
            assert (x.dataoffset is None) == (y.dataoffset is None)
            if x.dtype == bool or codec != LOSSY:
                assert_same(y.asarray(), x.asarray())
            else:
                assert gpucodec.metrics.psnr(x.asarray(), y.asarray(), batch=False) >= 40
            for pair in zip(x, y, strict=True):
                own, other = (
                    {tag.code: str(tag.value) for tag in p.aspage().tags if tag.code not in LAYOUT}
                    for p in pair
                )
                assert own == other
    assert trip.pixels().shape == gpucodec.imread(trip.source).shape


@pytest.mark.parametrize(
    "data", [tiff(scene()), saved(scene(), "TIFF")], ids=["tifffile", "Pillow"]
)
def test_a_tiff_that_says_nothing_is_an_ordinary_picture(data, tmp_path):
    trip = through(tmp_path, "a.tif", data)
    assert (trip.restored.name, trip.stored.read_bytes()) == ("a.png", gpucodec.encode(scene()))


def test_each_file_of_an_ome_series_stands_alone(tmp_path):
    planes = stack(2)
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:{}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        'Type="uint16" SizeX="56" SizeY="48" SizeZ="2" SizeC="1" SizeT="1">'
        + "".join(
            f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
            f'<UUID FileName="{z}.ome.tif">urn:uuid:{z}</UUID></TiffData>'
            for z in range(2)
        )
        + "</Pixels></Image></OME>"
    )
    files = {
        f"{z}.ome.tif": tiff(planes[z], description=xml.format(z), metadata=None) for z in range(2)
    }
    write(tmp_path / "in", files)
    assert gpucodec.compress(tmp_path / "in", tmp_path / "out").kept == {"encoded": 2}
    assert_same(np.stack(list(gpucodec.Dataset(tmp_path / "out"))), planes)
    gpucodec.decompress(tmp_path / "out", tmp_path / "back")
    assert_same(tifffile.imread(tmp_path / "back" / "0.ome.tif"), planes)


def with_hidden_data():
    data = tiff(scene(), extratags=[(65000, "I", 1, 8, True)], software="a scanner")
    with tifffile.TiffFile(buffer := io.BytesIO(data + b"calibration ")) as file:
        file.pages[0].tags[305].overwrite("a scanner with a longer name")
    return buffer.getvalue()


WHOLE = {
    "MetaMorph": lambda: tiff(stack(1)[0], extratags=[(33628, "I", 2, (0, 0), True)]),
    "one directory": lambda: tiff(stack(5), imagej=True, truncate=True),
    "a volume": lambda: tiff(stack(16), volumetric=True, tile=(16, 16, 16)),
    "hidden data": with_hidden_data,
}


@pytest.mark.parametrize("kind", WHOLE)
def test_what_cannot_be_carried_stays_whole(kind, tmp_path):
    trip = through(tmp_path, "a.tif", WHOLE[kind](), LOSSY)
    assert trip.is_same
    assert "kept whole" in trip.warnings[0]
    assert trip.record["kept"] == ("stored" if kind == "a volume" else "repacked")
    assert_same(trip.pixels(), gpucodec.imread(trip.source))


def test_stripping_leaves_a_map_in_its_place(tmp_path):
    tags = [(315, "s", 0, "a name", True), (33550, "d", 3, (30, 30, 0), True)]
    data = tiff(scene(), extratags=tags, iccprofile=bytes(99))
    with tifffile.TiffFile(through(tmp_path, "a.tif", data, strip=True).restored) as file:
        assert [code in file.pages[0].tags for code in (315, 34675, 33550)] == [False, False, True]


@pytest.mark.parametrize(("mode", "shown"), [("LAB", "RGB"), ("PA", "RGBA")])
def test_as_pillow_shows_it(mode, shown, tmp_path):
    image = Image.fromarray(scene())
    image = image.convert("LAB") if mode == "LAB" else image.convert("P").convert("PA")
    if mode == "PA":
        image.putalpha(Image.fromarray(scene(channels=0)))
    trip = through(tmp_path, "a.tif", data := saved(image, "TIFF"))
    assert_same(trip.pixels(), np.asarray(Image.open(trip.source).convert(shown)))
    assert trip.is_same
    raw = tifffile.imread(trip.source)  # What a stored file of version 1 holds.
    assert_same(gpucodec.decode(store(data, container.Header(raw.shape, raw.dtype, {}))), raw)


def test_a_fourth_band_that_is_not_described_is_no_alpha(tmp_path):
    tree = Tree(tiff(image := scene(channels=4), metadata=None))
    tree.pages[0].drop(338)
    tree.pages[0].segments = [image.tobytes()]
    assert through(tmp_path, "a.tif", tree.write()).restored.name == "a.tif"


def test_a_second_value_for_missing_samples(tmp_path):
    assert_on_the_map(through(tmp_path, "a.tif", MAPS["black collar"](), nodata=7), True)


@pytest.mark.parametrize("kind", ["stored", "encoded"])
def test_compressing_a_compressed_map_keeps_it_a_map(kind, tmp_path):
    first = through(tmp_path / "first", "a.tif", source := MAPS["overviews"](), Lossless())
    header = container.Header((200, 200, 3), np.dtype("u1"), {})
    data = store(source, header) if kind == "stored" else first.stored.read_bytes()
    write(tmp_path / "in", {"a.tif.gpc": data})
    assert not gpucodec.compress(tmp_path / "in", tmp_path / "out", LOSSY).failures
    assert not gpucodec.decompress(tmp_path / "out" / "a.tif.gpc.gpc", tmp_path / "a.tif").failures
    assert_on_the_map(first._replace(restored=tmp_path / "a.tif"), False)
