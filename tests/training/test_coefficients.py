import jpeglib
import numpy as np
import pytest
import scipy.fft
from PIL import Image

from gpucodec import CodecError, Dataset, Jpeg, Lossless, coefficients, decode, encode, repack
from gpucodec.metrics import psnr
from tests.support import DATA, assert_same, host, on, picture, pillow_pixels, python, saved, write


def assert_like_jpeglib(path, device):
    theirs, raw, scaled = (
        jpeglib.read_dct(str(path)),
        *(coefficients([path.read_bytes()], device, dequantize=d) for d in (False, True)),
    )
    for c, (name, other) in enumerate((("y", theirs.Y), ("cb", theirs.Cb), ("cr", theirs.Cr))):
        expected = other.reshape(*other.shape[:2], 64)
        assert_same(getattr(raw, name)[0], expected)
        assert_same(raw.tables[0][c], theirs.qt[theirs.quant_tbl_no[c]].ravel())
        assert_same(getattr(scaled, name)[0], (expected * raw.tables[0][c]).astype(np.int16))


@pytest.mark.parametrize(
    "options",
    [{"subsampling": 0}, {"subsampling": 1, "progressive": True}, {"quality": 20}],
    ids=str,
)
def test_against_jpeglib(device, tmp_path, options):
    (path := tmp_path / "a.jpg").write_bytes(saved(picture(37, 51), "JPEG", **options))
    assert_like_jpeglib(path, device)


def test_real_files_against_jpeglib(data):
    for name in (
        "bicycles_restarts.jpg",
        "flower.png.im_q85_420_progr.jpg",
        *["flower_small.q85_420_non_interleaved.jpg"] * (data == DATA),
    ):
        assert_like_jpeglib(data / "jpeg" / "photos" / name, "cpu")


def test_pixels_and_other_files_are_transformed(device):
    image = picture(20, 40)
    expected = coefficients([encode(image, Jpeg(100))])
    found = coefficients([on(device, image), encode(image, Lossless()), image[..., 0]], device)
    for i in (0, 1):
        assert_same(found.cb[i], expected.cb[0])
    assert found.colours == ["YCbCr", "YCbCr", "grey"]
    assert not host(found.cr[2]).any()
    block = scipy.fft.dctn(image[:8, :8, 0] - 128.0, norm="ortho")
    np.testing.assert_allclose(host(found.y[2])[0, 0], block.ravel(), atol=1)


@pytest.mark.parametrize("layout", ["4:4:4", "4:2:2", "4:2:0", "4:1:1"])
def test_one_layout_whatever_the_source(device, layout, photo):
    image = photo[100:175, 200:291]
    files = [encode(image, Jpeg(98, source)) for source in ("4:4:4", "4:2:0", "4:1:1", "4:4:0")]
    files += (
        saved(Image.fromarray(image).convert("CMYK"), "JPEG", quality=98),
        saved(image, "JPEG", keep_rgb=True, quality=98),
    )
    direct = coefficients([encode(image, Jpeg(98, layout))])
    found = coefficients([*files, encode(image[..., 0], Jpeg())], device, subsampling=layout)
    assert {plane.shape for plane in found.cb} == {direct.cb[0].shape}
    for i in range(len(files)):
        assert psnr(decode(direct.to_jpeg()), decode(found.to_jpeg(i))) > 37
    assert_same(found.cr[1], coefficients(files[1], subsampling=layout).cr[0])


def test_crop_and_flip_match_the_pixels(device):
    image = picture(64, 80)
    file = encode(image, Jpeg(90, "4:4:4"))
    found = coefficients(
        [file, file], device, crop=[(8, 16, 32, 48), (0, 0, 32, 48)], flip=[False, True]
    )
    assert (found.y.shape, found.cb.dtype) == ((2, 4, 6, 64), np.int16)
    assert_same(decode(found.to_jpeg(0)), decode(file)[8:40, 16:64])
    assert psnr(decode(found.to_jpeg(1)), decode(file)[:32, 47::-1]) > 55


def test_frequencies_and_writing_back(device):
    file = encode(picture(30, 45), Jpeg(85))
    whole, few = coefficients([file], device), coefficients([file], device, frequencies=3)
    assert whole.to_jpeg() == file
    assert_same(few.y[0], host(whole.y[0])[..., [0, 1, 8]])
    for planes in (whole.y, whole.cb, whole.cr):
        planes[0][..., 2:8] = planes[0][..., 9:] = 0
    assert_same(pillow_pixels(whole.to_jpeg(progressive=True)), pillow_pixels(few.to_jpeg()))
    whole.y[0][0, 0, 1] = 30000
    with pytest.raises(CodecError, match="outside JPEG's range"):
        whole.to_jpeg()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"crop": (8, 0, 16, 16)}, "not aligned"),
        ({"crop": (0, 0, 64, 16)}, "does not fit"),
        ({"flip": True}, "crop before a flip"),
        ({"frequencies": [64]}, "a frequency"),
        ({"crop": (1, 2)}, "crop must be"),
        ({"subsampling": "x"}, "subsampling must be"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(CodecError, match=cause):
        coefficients([encode(picture(40, 40), Jpeg())], **options)


def samples_of(blocks):
    """By SciPy, from (rows, columns, 64)."""
    rows, columns, _ = blocks.shape
    tiles = scipy.fft.idctn(blocks.reshape(rows, columns, 8, 8), axes=(2, 3), norm="ortho")
    return tiles.transpose(0, 2, 1, 3).reshape(8 * rows, 8 * columns)


@pytest.mark.parametrize("seed", range(8))
def test_resizing_in_the_dct_domain(device, photo, seed):
    rng = np.random.default_rng(seed)
    file = encode(photo[:150, 150:330], Jpeg(90, ("4:4:4", "4:2:0")[seed % 2]))
    height, width = rng.integers(20, 150, 2).tolist()
    top, left = rng.integers(150 - height + 1).item(), rng.integers(180 - width + 1).item()
    edit = {"crop": (top, left, height, width), "size": (48, 64), "flip": seed > 3}
    found = coefficients([file, repack(file)], device, **edit)
    assert (found.y.shape, found.cb.shape) == ((2, 6, 8, 64), (2, 3, 4, 64))
    assert_same(host(found.cr)[0], host(found.cr)[1])
    luma = Image.fromarray(samples_of(coefficients([file]).y[0]).astype(np.float32))
    cut = luma.crop((left, top, left + width, top + height))
    expected = np.asarray(cut.resize((64, 48), Image.Resampling.BILINEAR))
    assert abs(samples_of(host(found.y)[0]) - expected[:, :: -1 if seed > 3 else 1]).max() < 1.5
    through_pixels = coefficients([decode(file)], **edit)
    assert abs(samples_of(host(found.cb)[0]) - samples_of(through_pixels.cb[0])).mean() < 1


def test_reduce_is_heeded(tmp_path, photo):
    (tmp_path / "a.jpg").write_bytes(file := encode(photo[:100, :150], Jpeg(95)))
    found = Dataset(tmp_path, reduce=1, coefficients=True)[0]
    assert found.y[0].shape == (7, 10, 64)
    assert psnr(decode(file, reduce=1), decode(found.to_jpeg())) > 30


def test_one_thread_means_one(tmp_path):
    (tmp_path / "a.jpg").write_bytes(encode(picture(600, 800), Jpeg(90, "4:4:4")))
    script = """if True:
        import os, sys, gpucodec
        dataset = gpucodec.Dataset(sys.argv[1], coefficients={"subsampling": "4:2:0"})
        before = len(os.listdir("/proc/self/task"))
        dataset[0], dataset.coefficients([0, 0], size=64)
        print(len(os.listdir("/proc/self/task")) - before)
    """
    assert python("-c", script, tmp_path).stdout == "0\n"


@pytest.mark.parametrize("workers", [0, 1])
def test_the_torch_data_loader_collates_them(tmp_path, workers):
    torch = pytest.importorskip("torch", reason="`make test-torch` installs PyTorch")
    files = [encode(picture(40 + i, 50, seed=i), Jpeg()) for i in range(3)]
    write(tmp_path, {f"a/{i}.jpg": file for i, file in enumerate(files)})
    dataset = Dataset(tmp_path, coefficients={"size": 32}, with_labels=True)
    ((batch, labels),) = torch.utils.data.DataLoader(dataset, 3, num_workers=workers)
    assert_same(batch.cb.numpy(), coefficients(files, size=32).cb)
    assert labels.tolist() == [0, 0, 0]
