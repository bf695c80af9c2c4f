import gc
import itertools
import threading
import warnings

import numpy as np
import pytest
from PIL import Image

import gpucodec
from gpucodec import CodecError, Dataset, Loader, Lossless, OptionError, compress
from gpucodec.training import sampling
from tests.support import assert_same, host, picture, saved, write

COUNT = 23


@pytest.fixture(scope="module")
def shards(tmp_path_factory):
    """Each image is a class of its own, so a label says which it is."""
    root, files = tmp_path_factory.mktemp("loader"), {}
    for i in range(COUNT):
        image = picture(40 + i, 70 - i, (3, 3, 0, 4)[i % 4], seed=i)
        kind = "JPEG" if i % 4 in (0, 2) else "PNG"
        files[f"{i:02}/a.{kind.lower()}"] = saved(image, kind)
    compress(write(root / "in", files), root / "out", shards=True, shard_size=30_000)
    return root / "out"


def by_label(loader):
    return {
        int(label): image
        for images, labels in loader
        for image, label in zip(host(images), host(labels), strict=True)
    }


def order(batches):
    return [label for _, labels in batches for label in host(labels).tolist()]


def assert_same_samples(actual, expected):
    assert actual.keys() == expected.keys()
    for label, image in actual.items():
        assert_same(image, expected[label])


def test_batches_are_pillows_crops(shards):
    dataset, draws = Dataset(shards, mode="RGB"), sampling.Draws(5, 0)
    found = by_label(Loader(dataset, 8, (16, 24), seed=5, layout="HWC"))
    assert sorted(found) == list(range(COUNT))
    for i, image in found.items():
        whole, sample = dataset[i], np.array([i])
        top, left, height, width = draws.random_boxes(sample, np.array([whole.shape[:2]]))[0]
        cut = Image.fromarray(whole).crop((left, top, left + width, top + height))
        expected = np.asarray(cut.resize((24, 16), Image.Resampling.BILINEAR))
        assert_same(image, expected[:, ::-1] if draws.flips(sample)[0] else expected)


def test_samples_depend_on_seed_and_epoch_alone(shards, device):
    expected = by_label(Loader(shards, 23, 16, device="cpu", threads=1))
    assert expected[0].shape == (3, 16, 16)
    assert_same_samples(by_label(Loader(shards, 5, 16, shuffle=False, device=device)), expected)
    ranks = [by_label(Loader(shards, 4, 16, rank=rank, world_size=2)) for rank in (0, 1)]
    assert_same_samples(ranks[0] | ranks[1], expected)
    later = Loader(shards, 23, 16)
    later.set_epoch(1)
    for other in (by_label(later), by_label(Loader(shards, 23, 16, seed=1))):
        assert not any(np.array_equal(other[i], expected[i]) for i in expected)


def test_a_finished_pass_moves_to_the_next_epoch(shards):
    loader = Loader(shards, 6, 8)
    first, second = order(loader), order(loader)
    assert first != second
    loader.set_epoch(0)
    assert order(loader) == first


@pytest.mark.parametrize("drop_last", [False, True])
@pytest.mark.parametrize(("batch", "world"), [(1, 1), (4, 3), (11, 2), (5, 4), (2, 30), (50, 2)])
def test_ranks_get_equal_batches_and_cover_the_set(shards, batch, world, drop_last):
    loaders = [
        Loader(shards, batch, 4, rank=rank, world_size=world, drop_last=drop_last)
        for rank in range(world)
    ]
    passes = list(map(list, loaders))
    assert {len(own) for own in passes} == {len(loader) for loader in loaders} == {len(passes[0])}
    seen = [label for own in passes for label in order(own)]
    if drop_last:
        assert len(seen) == len(set(seen)) == COUNT - COUNT % (batch * world)
    else:
        assert set(seen) == set(range(COUNT))
        assert len(seen) < COUNT + world


@pytest.mark.parametrize("taken", range(5))
def test_resuming(shards, taken):
    loader, resumed = Loader(shards, 6, 8, seed=3), Loader(shards, 6, 8)
    loader.set_epoch(2)
    batches = iter(loader)
    list(itertools.islice(batches, taken))
    resumed.load_state_dict(loader.state_dict())
    resumed.set_epoch(2)
    assert_same_samples(by_label(resumed), by_label(batches))
    assert order(resumed) == order(loader)


def test_resuming_on_more_ranks(shards):
    loader = Loader(shards, 7, 8)
    seen = order([next(iter(loader))])
    for rank in (0, 1):
        other = Loader(shards, 3, 8, rank=rank, world_size=2)
        other.load_state_dict(loader.state_dict())
        seen += order(other)
    assert sorted(seen) == list(range(COUNT))
    with pytest.raises(OptionError, match="samples=23, and not 12"):
        Loader(Dataset(shards, include="*.jpeg")).load_state_dict(loader.state_dict())


def test_random_boxes_are_spread_as_promised():
    count, sides = 20_000, (375, 500)
    draws, samples = sampling.Draws(0, 0), np.arange(count)
    top, left, height, width = draws.random_boxes(samples, np.tile(sides, (count, 1))).T
    assert (top.min(), left.min(), (top + height).max(), (left + width).max()) == (0, 0, *sides)
    area, aspect = height * width / np.prod(sides), width / height
    assert 0.079 < area.min() < 0.081 < 0.95 < area.max() <= 1
    assert 0.74 < aspect.min() < 0.76 < 1.32 < aspect.max() < 1.35
    assert abs(np.mean(draws.flips(samples)) - 0.5) < 0.02
    for thin in ((1, 1), (1, 900), (900, 2)):
        boxes = draws.random_boxes(samples[:50], np.tile(thin, (50, 1)))
        assert (boxes[:, 2:] > 0).all()
        assert (boxes[:, :2] + boxes[:, 2:] <= thin).all()


def test_the_centre_of_an_upright_picture(tmp_path, device):
    (tags := Image.Exif())[274] = 6
    files = {
        "a/turned.jpg": saved(picture(64, 100), "JPEG", exif=tags),
        "b/deep.png": saved(picture(100, 64, 0, "uint16"), "PNG"),
    }
    compress(write(tmp_path / "in", files), tmp_path / "out", Lossless())
    for folder in ("in", "out"):
        found = by_label(
            Loader(tmp_path / folder, 2, 56, "center", False, layout="HWC", device=device)
        )
        assert_same(found[0], gpucodec.imread(tmp_path / "in/a/turned.jpg")[22:78, 4:60])
        deep = (picture(100, 64, 0, "uint16")[22:78, 4:60] >> 8).astype(np.uint8)
        assert_same(found[1], np.dstack([deep] * 3))


def test_mean_and_std(shards, device):
    mean, std = np.float32([0.485, 0.456, 0.406]), np.float32([0.229, 0.224, 0.225])
    plain, _ = next(iter(Loader(shards, 8, 12)))
    expected = (plain / np.float32(255) - mean[:, None, None]) / std[:, None, None]
    for scale in (1, 255):
        images, labels = next(
            iter(Loader(shards, 8, 12, device=device, mean=mean * scale, std=std * scale))
        )
        assert isinstance(images, np.ndarray) == isinstance(labels, np.ndarray) == (device == "cpu")
        np.testing.assert_allclose(host(images), expected, atol=1e-5, strict=True)


def test_one_channel(shards):
    assert next(iter(Loader(shards, 5, 8, mode="L")))[0].shape == (5, 1, 8, 8)
    with pytest.raises(CodecError, match="mode"):
        next(iter(Loader(shards, 23, 8, mode=None)))


@pytest.mark.parametrize("manifest", [True, False])
def test_damaged_samples(tmp_path, source, device, manifest):
    compress(source, out := tmp_path / "out")
    whole = list(Loader(out, 12, 8, shuffle=False))
    if not manifest:
        (out / "gpucodec-manifest.jsonl").unlink()
    loader = Loader(out, 12, 8, shuffle=False, device=device, on_error="skip")
    strict = Loader(out, 12, 8, device=device)
    (out / "dogs/v1.9.png.gpc").unlink()
    (path := out / "cats/v1.0.png.gpc").write_bytes(path.read_bytes()[:-9] + bytes(9))
    with pytest.raises(CodecError, match=r"cats/v1\.0\.png|dogs/v1\.9\.png"):
        list(strict)
    with pytest.warns(UserWarning, match="skipped") as caught:
        ((images, labels),) = loader
    assert len(caught) == 2
    assert sorted(loader.skipped) == ["cats/v1.0.png", "dogs/v1.9.png"]
    assert_same(images, whole[0][0][1:-1])
    assert_same(labels, whole[0][1][1:-1])
    with warnings.catch_warnings(action="error"):
        assert len(order(loader)) == 10


def test_a_pass_that_is_left_leaves_no_threads(shards):
    for _ in Loader(shards, 2, 8):
        break
    assert not [own for own in threading.enumerate() if own.name.startswith("gpucodec-loader")]


@pytest.mark.parametrize("coefficients", [False, True])
def test_no_batch_waits_for_the_garbage_collector(shards, coefficients):
    loader = Loader(shards, 2, 8, coefficients=coefficients)
    list(loader)
    while gc.collect():
        pass
    gc.disable()
    try:
        list(loader)
        assert gc.collect() < len(loader)
    finally:
        gc.enable()


def test_coefficients_show_the_same_crops(shards, device):
    ((pixels, labels),) = Loader(shards, 23, 32, layout="HWC")
    ((blocks, own),) = Loader(shards, 23, 32, device=device, coefficients={"subsampling": "4:4:4"})
    assert_same(own, labels)
    assert blocks.y.shape == blocks.cr.shape == (23, 4, 4, 64)
    grey = np.stack([Image.fromarray(image).convert("L") for image in pixels])
    means = grey.reshape(23, 4, 8, 4, 8).mean((2, 4))
    assert abs(host(blocks.y)[..., 0] / 8 + 128 - means).max() < 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"batch_size": 0}, "batch_size"),
        ({"rank": 2, "world_size": 2}, "rank"),
        ({"crop": "middle"}, "crop"),
        ({"size": None}, "need a size"),
        ({"std": 0}, "std above 0"),
        ({"mean": (1, 2)}, "2 values"),
        ({"mean": 0.5, "coefficients": True}, "not for coefficients"),
        ({"coefficients": {"crop": 1}}, "and not crop"),
        ({"on_error": "ignore"}, "on_error"),
    ],
)
def test_bad_options(shards, options, cause):
    with pytest.raises(OptionError, match=cause):
        next(iter(Loader(shards, **options)))


def test_torch_takes_a_batch_without_a_copy(shards):
    torch = pytest.importorskip("torch", reason="`make test-torch` installs PyTorch")
    images, _ = next(iter(Loader(shards, 4, 8, mean=0.5, std=0.25)))
    assert torch.from_dlpack(images).data_ptr() == images.ctypes.data
