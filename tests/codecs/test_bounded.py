"""No sample may break its bound, on any device."""

import json
from fractions import Fraction

import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

import gpucodec
from bench.fields import generated
from gpucodec import Bounded, Lossless, OptionError, cli, decode, encode
from gpucodec.codecs import container
from gpucodec.codecs.bounded import volumes
from gpucodec.study import sweeps
from gpucodec.study.references import BOUNDED_REFERENCES
from tests import reference
from tests.support import assert_same, host, on

INTEGERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"]
SHAPES = [(1, 1), (1, 70), (33, 2), (20, 37), (18, 19, 3), (5, 12, 13), (11, 3, 9), (40, 40, 1)]


def assert_within(source, decoded, bound):
    """In exact arithmetic. What is not finite must have its own bits."""
    assert (decoded.shape, decoded.dtype) == (source.shape, source.dtype)
    valid = np.isfinite(source)
    assert decoded[~valid].tobytes() == source[~valid].tobytes()
    pairs = zip(source[valid].tolist(), decoded[valid].tolist(), strict=True)
    assert max((abs(Fraction(a) - Fraction(b)) for a, b in pairs), default=0) <= Fraction(bound)


def unit_field(rng):
    """From 0 to 1, rough or smooth."""
    shape = SHAPES[rng.integers(len(SHAPES))]
    x = rng.standard_normal(shape)
    for axis in list(range(x.ndim)) * rng.integers(3):
        x = x.cumsum(axis)
    return (x - x.min()) / (np.ptp(x) or 1)


def awkward_floats(seed):
    rng = np.random.default_rng(seed)
    info = np.finfo(dtype := ("f4", "f8")[seed % 2])
    scales = [
        1,
        1e-7,
        float(info.max) / 2,
        float(info.tiny) * 8,
        float(info.smallest_subnormal) * 999,
    ]
    scale, x = scales[rng.integers(5)], unit_field(rng)
    offset = rng.choice([0, -0.5, 1, 1e4 * (scale <= 1)])
    array = ((x * rng.choice([1, 1, 1, 0]) + offset) * scale).astype(dtype)
    odd = [np.nan, -np.nan, np.inf, -np.inf, info.max, info.min, -0.0, info.smallest_subnormal]
    for value in rng.choice(odd, rng.choice([0, 0, 1, 4])):
        array[rng.random(array.shape) < rng.choice([0.01, 0.3])] = value
    return array, max(scale * 10 ** rng.uniform(-4 if seed % 3 else -19, 0.2), 5e-324)


def awkward_integers(seed):
    rng = np.random.default_rng(seed)
    info = np.iinfo(dtype := INTEGERS[seed % 8])
    span = min(int(rng.choice([9, 3e3, 1e6, 1e12, 1e20])), info.max - info.min)
    low = [info.min, info.max - span, (info.min + info.max - span) // 2 + 1][rng.integers(3)]
    shares = (unit_field(rng) * 2**40).astype(np.int64).astype(object)
    array = np.minimum(low + shares * span // 2**40, info.max).astype(dtype)
    if rng.random() < 0.3:
        array.flat[0], array.flat[-1] = info.min, info.max
    return array, rng.choice([0.5, 1, 2.5, span / 50, span / 1e5, span * 3.0])


@pytest.mark.parametrize("make", [awkward_floats, awkward_integers])
@pytest.mark.parametrize("first", range(0, 600, 100))
def test_no_bound_is_broken(make, first):
    for seed in range(first, first + 100):
        array, bound = make(seed)
        assert_within(array, decode(encode(array, Bounded(bound), "cpu")), bound)
        valid = [Fraction(x) for x in array[np.isfinite(array)].tolist()] or [0]
        file = encode(array, Bounded(relative_error=0.003), "cpu")
        assert_within(array, decode(file), Fraction(0.003) * (max(valid) - min(valid)))


@pytest.mark.parametrize("make", [awkward_floats, awkward_integers])
@pytest.mark.parametrize("first", range(0, 40, 10))
def test_every_device_and_the_reference_decoder_agree(device, make, first):
    for array, bound in map(make, range(first, first + 10)):
        file = encode(on(device, array), Bounded(bound), device)
        assert file == encode(array, Bounded(bound), "cpu")
        assert host(decode(file, device)).tobytes() == reference.decode(file).tobytes()


def way_of(file):
    return container.parse(file).payload[0] & 3


def test_each_way_is_taken_where_it_pays(device):
    noise = np.random.default_rng(0).standard_normal((24, 40)).astype("f4")
    steady = noise + np.arange(9, dtype="f4")[:, None, None] // 3 * 0.02
    cases = [noise, generated((40, 70), 4), steady, generated((19, 30, 40), 6)]
    for way, (array, bound) in enumerate(zip(cases, (0.01, 0.5, 0.01, 0.3), strict=True)):
        file = encode(array, Bounded(bound), device)
        assert (way_of(file), file) == (way, encode(array, Bounded(bound), "cpu"))
        assert_same(decode(file, device), reference.decode(file))
        assert_within(array, decode(file), bound)
        if array.ndim == 3:
            assert len(file) < 0.8 * sum(len(encode(own, Bounded(bound))) for own in array)


def test_a_sample_that_fails_is_kept_exactly(monkeypatch):
    monkeypatch.setattr(volumes, "_SHRINK", 1.1)
    array = generated((40, 50), 1)
    file = encode(array, Bounded(0.1))
    assert gpucodec.info(file).codec == "composite"
    assert_within(array, decode(file), 0.1)


@pytest.mark.parametrize("hole", [np.nan, 9.96921e36])
def test_missing_values_cost_little(hole):
    array = generated((6, 90, 100), 3)
    plain = len(encode(array, Bounded(0.02)))
    array[:, 20:50, 30:] = hole
    file = encode(array, Bounded(0.02))
    assert len(file) < 1.1 * plain
    assert_within(array, decode(file), 0.02)


@pytest.mark.parametrize("slope", [0, 1.8, 3])
@pytest.mark.parametrize("share", [1e-2, 1e-4])
def test_sizes_against_the_peers(slope, share):
    array = generated((300, 400), slope, 1)
    error = share * float(np.ptp(array))
    best = min(len(own.encode(array, error)) for own in BOUNDED_REFERENCES.values())
    assert len(encode(array, Bounded(error))) < 1.05 * best


def test_options():
    for options in (
        {},
        {"max_error": -1},
        {"max_error": np.nan},
        {"max_error": 1, "relative_error": 1},
    ):
        with pytest.raises(OptionError):
            Bounded(**options)
    array = generated((20, 30), 2)
    assert_same(decode(encode(array, Bounded(0))), array)
    assert decode(encode(array, Bounded(0.1)), reduce=1, crop=(1, 2, 5, 6)).shape == (5, 6)


@pytest.mark.parametrize("method", ["bounded", "sz3", "sperr"])
def test_a_study_reports_the_largest_error(method):
    array = generated((48, 56), 2)
    for row, decoded, _ in sweeps.run(method, array, "cpu"):
        assert row["max_error"] == pytest.approx(abs(decoded - array).max())
        assert row["max_error"] <= 1.001 * row["parameter"] * np.ptp(array) + 1e-4


def test_a_data_set(tmp_path):
    (source := tmp_path / "in").mkdir()
    field = generated((60, 70), 2) * 40
    holed = np.where(field > np.median(field), np.rint(field) - field.max() // 1 + 999, 0).astype(
        "i2"
    )
    arrays = {
        "field.npy": field,
        "wide.npy": field.astype("f8") / 3,
        "cube.npy": generated((4, 40, 50), 3) * 40,
        "stack.tif": generated((7, 40, 50), 3) * 40,
        "holed.tif": holed,
        "labels.npy": (np.indices((60, 70)).sum(0) // 20).astype("i4"),
    }
    for name, array in arrays.items():
        (np.save if name.endswith("npy") else tifffile.imwrite)(source / name, array)
    line = ["compress", str(source), str(out := tmp_path / "out"), "--max-error=2", "--nodata=0"]
    assert json.loads(CliRunner().invoke(cli.app, [*line, "--json"]).stdout)["encoded"] == 6
    assert not gpucodec.verify(out, source).failures
    assert not gpucodec.decompress(out, tmp_path / "back", keep_names=True).failures
    for name, array in arrays.items():
        back = gpucodec.imread(tmp_path / "back" / name)
        assert_within(array, back, 2)
        assert np.array_equal(back, array) == (name == "labels.npy")
        assert_same(back == 0, array == 0)


def test_verify_finds_a_broken_bound(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", generated((60, 70), 2))
    with monkeypatch.context() as patch:
        patch.setattr("gpucodec.codecs.bounded.encoder.Target.error", lambda *_: 0.2)
        gpucodec.compress(tmp_path / "a.npy", tmp_path / "out", max_error=0.1)
    failures = gpucodec.verify(tmp_path / "out", tmp_path / "a.npy").failures
    assert "over the bound of 0.1" in failures["a.npy"]


def packed(shape, bits, dtype, seed=0):
    x = generated(shape, 2, seed).astype("f8")
    step = np.ptp(x) / (2**bits - 1)
    return np.rint((x - x.min()) / step), (
        x.min() - 270 + np.rint((x - x.min()) / step) * step
    ).astype(dtype)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(("shape", "bits"), [((100, 120), 6), ((100, 120), 16), ((400, 400), 18)])
def test_floats_that_were_integers_cost_little_more(dtype, shape, bits):
    whole, array = packed(shape, bits, dtype)
    file = encode(array, Lossless())
    assert decode(file).tobytes() == array.tobytes()
    spare = 8 * (len(file) - len(encode(whole.astype("u4"), Lossless()))) / array.size
    assert spare < (1.5 if dtype == "f4" else 5)


@pytest.mark.parametrize("seed", range(12))
def test_tables_of_values_keep_every_bit(device, seed):
    rng, dtype = np.random.default_rng(seed), ("f4", "f8")[seed % 2]
    array = packed((40, 50), (5, 11, 17)[seed % 3], dtype, seed)[1]
    array = np.round(array, 1) if seed % 4 == 3 else array
    for value in rng.choice([np.nan, -np.nan, np.inf, -9999, -0.0, 0.0, 1e-42], seed // 2):
        array[rng.random(array.shape) < 0.02] = value
    file = encode(on(device, array), Lossless(), device)
    assert file == encode(array, Lossless(), "cpu")
    assert (
        host(decode(file, device)).tobytes() == reference.decode(file).tobytes() == array.tobytes()
    )
