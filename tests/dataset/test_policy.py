"""What may lose anything, what is said about it, and how files get their own names back."""

import json

import numpy as np
import pytest
from PIL import Image, ImageOps

import gpucodec
from gpucodec import Dataset, Jpeg, Lossless, Svd, Wavelet, compress, decompress, imread, verify
from gpucodec.dataset.masks import is_mask
from gpucodec.dataset.names import MANIFEST
from gpucodec.metrics import psnr
from tests.dataset.generated_masks import masks, regions
from tests.dataset.round_trip import npy, scene, through, tiff
from tests.support import assert_same, command, saved, tar, tree, write

LOSSY = Wavelet(psnr=40)
LABELS = regions(np.random.default_rng(0), 90, (96, 112)).astype(np.uint8)
DEPTH = scene(channels=0, dtype="uint16")


@pytest.mark.parametrize("seed", [1, 2])
def test_no_generated_mask_is_missed(seed):
    shapes = [((128, 160),), ((333, 500),)][seed - 1]
    assert [name for name, own in masks(seed, shapes) if not is_mask(np.atleast_3d(own))] == []


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_no_photograph_is_taken_for_a_mask(mode, data):
    paths = [p for own in ("kodak", "train", "classic") for p in (data / own).glob("*.png")]
    images = {path.name: np.atleast_3d(Image.open(path).convert(mode)) for path in paths}
    assert images
    assert [name for name, own in images.items() if is_mask(own)] == []


@pytest.mark.parametrize("codec", [None, Wavelet(20), Wavelet(bpp=0.5), Jpeg(), Svd(4)])
def test_a_mask_is_exact_under_any_codec(codec, tmp_path):
    trip = through(tmp_path, "a.png", saved(LABELS, "PNG", compress_level=0), codec)
    assert_same(imread(trip.restored), LABELS)
    assert "mask" in trip.record["why"]
    assert trip.warnings == [f"1 file: {trip.record['why']} (a.png)"]


def test_a_mask_is_not_written_into_a_named_jpeg(tmp_path):
    write(tmp_path, {"a.png": saved(LABELS, "PNG")})
    assert (
        "--lossy-for" in compress(tmp_path / "a.png", tmp_path / "a.jpg", Jpeg()).failures["a.png"]
    )
    assert not (tmp_path / "a.jpg").exists()


@pytest.mark.parametrize(
    ("name", "data", "codec"),
    [
        ("a.bmp", saved(LABELS, "BMP"), None),
        ("a.npy", npy(scene()), LOSSY),
        ("a.npy", npy(scene(dtype="float64")), LOSSY),
        ("a.png", saved(DEPTH, "PNG"), None),
    ],
    ids=["mask", "array", "wide array", "deep"],
)
def test_lossy_for_overrides(name, data, codec, tmp_path):
    exact = through(tmp_path / "exact", name, data, codec, lossy_for=["b.*"])
    assert_same(imread(exact.restored), imread(exact.source))
    assert through(tmp_path / "lossy", name, data, codec, lossy_for=["a.*"]).record["psnr"] >= 40
    both = through(tmp_path / "both", name, data, codec, lossy_for=["*"], lossless_for=["a.*"])
    assert both.record["psnr"] is None


@pytest.mark.parametrize(
    ("options", "exact"), [((), True), (("--psnr", "40"), False), (("--codec", "wavelet"), False)]
)
def test_deep_samples_lose_only_when_asked(options, exact, tmp_path):
    write(tmp_path / "in", {"a.png": saved(DEPTH, "PNG")})
    done = command("compress", tmp_path / "in", tmp_path / "out", *options, "--json")
    assert len(json.loads(done.stdout)["warnings"]) == exact
    assert np.array_equal(Dataset(tmp_path / "out")[0], DEPTH) == exact


def test_a_later_run_never_leaves_more_loss_than_it_asks_for(tmp_path):
    write(source := tmp_path / "in", {"a.png": saved(DEPTH, "PNG"), "b.png": saved(scene(), "PNG")})
    for codec, overwrite, skipped, exact in [
        (LOSSY, False, 0, False),
        (None, False, 1, True),
        (LOSSY, False, 2, True),
        (LOSSY, True, 1, False),
    ]:
        assert compress(source, tmp_path / "out", codec, overwrite=overwrite).skipped == skipped
        assert np.array_equal(Dataset(tmp_path / "out")[0], DEPTH) == exact


@pytest.mark.parametrize("codec", [LOSSY, Svd(psnr=40), gpucodec.method("dct-quant", psnr=40)])
def test_alpha_is_exact_and_each_colour_has_its_own_range(codec, tmp_path):
    image = scene(channels=4, dtype="uint16") // np.array([1, 20, 5, 1], np.uint16)
    restored = through(tmp_path, "a.tif", tiff(image), codec).pixels()
    assert_same(restored[..., 3], image[..., 3])
    for x, y in zip(image.T, restored.T, strict=True):
        assert psnr(x, y, np.ptp(np.percentile(x, (0.1, 99.9)))) >= 40


@pytest.mark.parametrize("value", [0, 2000, 65535])
def test_nodata(value, tmp_path):
    image = np.where(LABELS % 5 == 0, value, DEPTH).astype(np.uint16)
    trip = through(tmp_path, "a.png", saved(image, "PNG"), LOSSY, nodata=value)
    assert trip.record["psnr"] >= 40
    assert_same(imread(trip.restored) == value, image == value)
    with pytest.raises(gpucodec.OptionError, match="nodata"):
        compress(tmp_path / "in", tmp_path / "out", LOSSY)


def test_a_value_that_no_sample_can_have_changes_nothing(tmp_path):
    trip = through(tmp_path, "a.png", saved(scene(), "PNG"), nodata=-9999)
    assert trip.stored.read_bytes() == gpucodec.encode(scene())


ARRAYS = {
    "int32": LABELS.astype(np.int32) * 70_001,
    "uint32": DEPTH.astype(np.uint32) + (1 << 31),
    "float64": scene(dtype="uint16") / 7,
    "big-endian": DEPTH.astype(">i4"),
    "300 bands": scene(40, 40, 300),
    "channel-first": scene(60, 200).transpose(2, 0, 1),
    "wide channel-first": scene(40, 300).transpose(2, 0, 1),
}


@pytest.mark.parametrize("kind", ARRAYS)
def test_arrays_are_exact_and_smaller(kind, tmp_path):
    trip = through(tmp_path, "a.npy", data := npy(ARRAYS[kind]), LOSSY)
    assert_same(np.load(trip.restored), ARRAYS[kind])
    assert np.array_equal(trip.pixels(), ARRAYS[kind])
    assert trip.record["bytes"] < 0.62 * len(data)


def test_a_small_table_is_no_image(tmp_path):
    assert through(tmp_path, "joints.npy", npy(np.ones((17, 3)))).record["kept"] == "copied"


@pytest.mark.parametrize("shards", [False, True])
def test_exclude(shards, tmp_path):
    png = saved(scene(), "PNG")
    names = ("a.png", "b.png", "cache/c.png", "x/cache/y/d.png", "x/e.tmp")
    write(source := tmp_path / "in", dict.fromkeys(names, png))
    options = {"shards": shards, "exclude": ["cache", "*.tmp"]}
    summary = compress(source, out := tmp_path / "out", **options)
    assert (summary.files, Dataset(out).names) == (2, ["a.png", "b.png"])
    assert summary.warnings[0].startswith("3 files: left out by --exclude")
    assert not verify(out, source).failures
    compress(source, out, shards=shards, exclude="b.png")
    assert sorted(Dataset(out).names) == list(names)
    assert not verify(out, source).failures


def test_every_record_says_why_and_the_summary_what_matters(tmp_path):
    files = {
        "._a.png": b"\0\5\x16\7" + bytes(40),
        ".DS_Store": b"\0\0\0\1Bud1",
        "a.png": saved(scene(), "PNG"),
        "b.exr": b"v/1\1" + bytes(99),
        "c.nii.gz": b"\x1f\x8b",
        "d.tar": tar({"a": b"b"}),
        "e.txt": b"a label",
    }
    write(tmp_path / "in", files)
    for _ in range(2):
        assert compress(tmp_path / "in", tmp_path / "out").warnings == [
            "2 files: only copied, though it looks like an image (b.exr, c.nii.gz)",
            "1 file: only copied, though it looks like an archive; --open-archives takes it as a "
            "folder (d.tar)",
        ]
    records = map(json.loads, (tmp_path / "out" / MANIFEST).read_text().splitlines()[1:])
    assert [record["name"] for record in records if record.get("why")] == sorted(files)
    assert Dataset(tmp_path / "out").names == Dataset(tmp_path / "in").names == ["a.png"]


@pytest.mark.parametrize("level", [0, 9], ids=["encoded", "perhaps stored"])
@pytest.mark.parametrize("reduce", [0, 1])
def test_indices(level, reduce, tmp_path, device):
    image = Image.fromarray(LABELS)
    image.putpalette(bytes(range(255, -1, -1)) * 3)
    trip = through(tmp_path, "a.png", saved(image, "PNG", compress_level=level))
    assert_same(imread(trip.stored, mode="P"), LABELS)
    for folder in ("in", "out"):
        dataset = Dataset(tmp_path / folder, device, reduce=reduce, mode="P")
        assert_same(dataset[0], LABELS[:: 1 << reduce, :: 1 << reduce])


def with_orientation(kind, turn, **options):
    (exif := Image.Exif())[274] = turn
    return saved(scene(), kind, exif=exif, **options)


OWN = {
    **{f"{n}.JPG": lambda n=n: with_orientation("JPEG", n, quality=100) for n in range(1, 9)},
    "a.png": lambda: with_orientation("PNG", 8),
    "a.webp": lambda: with_orientation("WEBP", 6, lossless=True),
    "a.avif": lambda: with_orientation("AVIF", 6, quality=100),
    "a.tif": lambda: tiff(scene(), extratags=[(274, "H", 1, 5, True)]),
    "a.bmp": lambda: saved(scene(), "BMP"),
    "a.ppm": lambda: saved(scene(), "PPM"),
    "a.pgm": lambda: saved(DEPTH, "PPM"),
    "a.gif": lambda: saved(scene(channels=0), "GIF"),
    "a.jp2": lambda: saved(scene(), "JPEG2000"),
    "png.jpg": lambda: saved(scene(), "PNG"),
    "bare": lambda: saved(scene(), "JPEG", quality=100),
}


@pytest.mark.parametrize("shards", [False, True])
@pytest.mark.parametrize("name", OWN)
def test_keep_names(name, shards, tmp_path):
    trip = through(tmp_path, name, OWN[name](), keep_names=True, shards=shards)
    assert (trip.restored.name, trip.record["kept"]) == (name, "encoded")
    with open(trip.source, "rb") as one, open(trip.restored, "rb") as other:
        a, b = Image.open(one), Image.open(other)
        assert (a.format, a.size, a.getexif().get(274)) == (b.format, b.size, b.getexif().get(274))
        shown = [np.asarray(ImageOps.exif_transpose(own).convert("RGB")) for own in (a, b)]
        assert psnr(*shown) > 37


@pytest.mark.parametrize("codec", [Lossless(), Jpeg(90)])
def test_keep_names_by_the_command(codec, tmp_path):
    files = {"a.npy": npy(scene()), "b.bmp": saved(scene(), "BMP"), "b.jpg": OWN["6.JPG"]()}
    write(tmp_path / "in", files)
    compress(tmp_path / "in", tmp_path / "out", codec)
    command("decompress", tmp_path / "out", tmp_path / "back", "--keep-names")
    assert tree(tmp_path / "back").keys() == files.keys()
    assert tree(tmp_path / "back")["a.npy"] == files["a.npy"]
    assert Image.open(tmp_path / "back" / "b.jpg").size == (112, 96)
    assert not decompress(tmp_path / "out", tmp_path / "back", keep_names=True).failures
