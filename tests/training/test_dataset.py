import multiprocessing
import pickle

import numpy as np
import pytest
import webdataset

import gpucodec
from gpucodec import Dataset, Lossless, compress, imread
from tests.support import assert_same, picture, saved


def test_indexing_labels_and_batches(device, tmp_path, source, layout):
    compress(source, tmp_path / "out", Lossless(), **layout)
    dataset = pickle.loads(pickle.dumps(Dataset(tmp_path / "out", device)))
    assert (len(dataset), dataset.classes, dataset.labels.tolist()) == (
        12,
        ["cats", "dogs"],
        [0] * 6 + [1] * 6,
    )
    for i, image in zip((3, -1, 0), dataset.batch(np.array([3, -1, 0])), strict=True):
        assert_same(image, imread(source / dataset.names[i]))
        assert_same(dataset[np.int64(i)], image)
    assert [image.shape for image in dataset.batch([0], reduce=1)] == [(20, 25, 3)]
    assert len(dataset[2:5]) == 3
    with pytest.raises(IndexError):
        dataset[12]
    assert Dataset(tmp_path / "out", with_labels=True, transform=len)[0] == (40, 0)


def test_coefficients_in_place_of_pixels(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.jpg").write_bytes(jpeg := saved(picture(48, 48), "JPEG"))
    compress(tmp_path / "in", tmp_path / "out", Lossless())
    assert_same(
        Dataset(tmp_path / "out", coefficients={"frequencies": 6})[0].y[0],
        gpucodec.coefficients([jpeg], frequencies=6).y[0],
    )
    assert Dataset(tmp_path / "out").coefficients([0, 0], crop=(0, 16, 32, 32)).cb.shape == (
        2,
        2,
        2,
        64,
    )


def test_without_a_manifest(tmp_path, source):
    compress(source, out := tmp_path / "out", shard_size=12_000, shards=True)
    expected = Dataset(out)[0]
    assert_same(Dataset(out / "shard-000000.tar")[0], expected)
    (out / "gpucodec-manifest.jsonl").unlink()
    assert (len(Dataset(out)), Dataset(out).classes) == (12, ["cats", "dogs"])
    assert_same(Dataset(source)[0], imread(source / "cats" / "v1.0.png"))


def test_webdataset_reads_the_shards(tmp_path, source):
    compress(source, out := tmp_path / "out", Lossless(), shards=True, shard_size=20_000)
    shards = sorted(out.glob("*.tar"))
    assert len(shards) > 2
    assert max(shard.stat().st_size for shard in shards) <= 20_000
    samples = list(
        webdataset.WebDataset(list(map(str, shards)), shardshuffle=False).decode(
            gpucodec.webdataset_decoder
        )
    )
    assert len(samples) == 12
    for sample in samples:
        assert_same(sample["gpc"], picture(40 + sample["cls"], 50, seed=sample["cls"]))


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_other_processes(tmp_path, source, start):
    compress(source, tmp_path / "out", shards=True)
    dataset = Dataset(tmp_path / "out", threads=2)
    expected = dataset[:4]
    with multiprocessing.get_context(start).Pool(1) as pool:
        list(map(assert_same, pool.apply(dataset.batch, [range(4)]), expected))


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_the_torch_data_loader(tmp_path, source, start):
    torch = pytest.importorskip("torch", reason="`make test-torch` installs PyTorch")
    compress(source, tmp_path / "out", shards=True)
    dataset = Dataset(tmp_path / "out", with_labels=True)
    loader = torch.utils.data.DataLoader(dataset, num_workers=2, multiprocessing_context=start)
    for (image, label), (expected, own) in zip(loader, dataset, strict=True):
        assert gpucodec.encode(image[0]) == gpucodec.encode(expected)
        assert label.item() == own
