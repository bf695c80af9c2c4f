"""The Zarr codec, under Zarr itself, xarray and Dask."""

import pickle

import dask.array
import numpy as np
import pytest
import xarray
import zarr

from bench.fields import generated
from gpucodec import Bounded, CodecError, Jpeg, Lossless, OptionError, Wavelet, ZarrCodec, metrics
from tests.support import python


def written(path, array, codec, chunks, **options):
    options |= {"shape": array.shape, "dtype": array.dtype, "chunks": chunks, "compressors": None}
    zarr.create_array(path, serializer=ZarrCodec(codec), **options)[...] = array
    return zarr.open_array(path)[...]


@pytest.mark.parametrize("dtype", ["f4", ">f8", "f2", "i1", "u2", "i8", "u8", "?"])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((), ()),
        ((99,), (40,)),
        ((30, 41), (16, 41)),
        ((9, 20, 3), (9, 8, 3)),
        ((3, 2, 4, 9, 17), (2, 1, 3, 9, 10)),
    ],
    ids=str,
)
def test_any_axes_and_type(tmp_path, shape, chunks, dtype):
    array = np.asarray(np.random.default_rng(0).uniform(0, 100, shape) // 1.3).astype(dtype)
    np.testing.assert_array_equal(written(tmp_path / "exact", array, Lossless(), chunks), array)
    decoded = written(tmp_path / "bounded", array, Bounded(2), chunks)
    assert abs(decoded * 1.0 - array).max() <= 2 * (dtype != "?")


def test_padding_does_not_widen_a_relative_target(tmp_path):
    array = generated((5, 50, 70), 2) + 1e4
    decoded = written(tmp_path / "a", array, Bounded(relative_error=1e-3), (4, 32, 32))
    assert 0 < abs(decoded - array).max() <= 1e-3 * np.ptp(array)
    decoded = written(tmp_path / "b", array, Wavelet(psnr=45), (5, 32, 32))
    assert 45 <= metrics.psnr(array, decoded, batch=False) < 70


def test_shards_open_in_a_process_that_imports_only_zarr(tmp_path):
    array = generated((8, 64, 64), 3)
    array[:, :9] = np.nan
    decoded = written(tmp_path / "a", array, Bounded(0.05), (4, 32, 32), shards=(8, 64, 32))
    np.testing.assert_allclose(decoded, array, 0, 0.05)
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < array.nbytes / 3
    script = "import sys, zarr; print(zarr.open(sys.argv[1])[5, 40:, 3].tolist())"
    done = python("-c", script, tmp_path / "a")
    assert done.stdout.strip() == str(decoded[5, 40:, 3].tolist()), done.stderr


def test_xarray_and_dask(tmp_path):
    array, codec = generated((6, 40, 50), 3), ZarrCodec(Bounded(max_error=0.05))
    data = xarray.Dataset({"t": (("time", "y", "x"), dask.array.from_array(array, (2, 40, 25)))})
    data.to_zarr(tmp_path, encoding={"t": {"serializer": codec}}, consolidated=False)
    opened = xarray.open_zarr(tmp_path, consolidated=False)
    assert 0 < abs(opened["t"] - array).max().compute() <= 0.05
    assert pickle.loads(pickle.dumps(opened["t"].encoding["serializer"])) == codec


@pytest.mark.parametrize("codec", [Wavelet((90, 50, 50), tune="visual"), Bounded(0), Lossless()])
def test_the_metadata_holds_the_settings(tmp_path, codec):
    zarr.create_array(tmp_path, shape=(4, 4), dtype="u1", serializer=ZarrCodec(codec))
    assert zarr.open_array(tmp_path).serializer == ZarrCodec(codec)


def test_what_is_refused(tmp_path):
    with pytest.raises(OptionError, match="takes Bounded"):
        ZarrCodec(Jpeg())
    with pytest.raises(CodecError, match="complex"):
        zarr.create_array(tmp_path / "a", shape=(4,), dtype="c8", serializer=ZarrCodec())
    with pytest.raises(CodecError, match="does not know"):
        ZarrCodec.from_dict({"name": "gpucodec", "configuration": {"codec": "later"}})
    for name, side in (("b", 8), ("c", 9)):
        written(tmp_path / name, np.ones((side, side), "f4"), Lossless(), (side, side))
    (tmp_path / "b/c/0/0").write_bytes((tmp_path / "c/c/0/0").read_bytes())
    with pytest.raises(CodecError, match="a chunk holds"):
        zarr.open_array(tmp_path / "b")[...]
