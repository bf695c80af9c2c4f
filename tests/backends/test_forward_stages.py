"""Each forward kernel against its NumPy reference. A case switches on one stage, and names it."""

from collections import namedtuple

import numpy as np
import pytest

from gpucodec import api
from gpucodec.backends.protocol import PLAIN, YCBCR, Blocks, Frame
from gpucodec.entropy import band_layout
from gpucodec.native import core
from tests import forward_reference as reference
from tests.forward_reference import FIXED, FLOAT, REVERSIBLE
from tests.support import DTYPES, host, picture

Transform = namedtuple("Transform", "levels arithmetic centre low high matrices steps rounding")
ROUNDING = np.array([0.05, 0.56, 0.44, 2.0, 0.85, 0.7], np.float32)
TO_NEAREST = np.array([0.5, 0, 0.5, 2, 0, 0], np.float32)
SHAPES = [(17, 19, 3), (131, 70, 1), (33, 129, 5)]
ARITHMETICS = pytest.mark.parametrize(
    "arithmetic", [FLOAT, FIXED, REVERSIBLE], ids=["float", "fixed", "reversible"]
)


def on_worker(device, images, stage):
    """stage(worker, loaded images), for one image at a time on the CPU and all at once on a GPU."""
    sizes = [image.size for image in images]
    return api.select(device, 0).run(
        lambda worker, own: stage(worker, worker.load(own)), images, sizes, 1
    )


def stages_of(worker, images):
    device = worker.stages(images) if hasattr(worker, "stages") else None
    return core.Stages(list(map(host, images)), device)


def layout_for(shape, transform, predictor):
    model, wide = "wavelet" if transform.levels else "predicted", transform.arithmetic == FLOAT
    return band_layout.wavelet_layout(model, shape, transform.levels, predictor, 8, wide)


def job_for(index, shape, transform, predictor=0):
    return core.Job(
        index, 0, shape[0], core.Transform(*transform), layout_for(shape, transform, predictor)
    )


def transform_for(shape, arithmetic, stage):
    groups = -(-shape[2] // 4)
    matrices = np.tile(np.eye(4), (groups, 1, 1))
    if arithmetic == REVERSIBLE:
        matrices[:, 0, :3] = (1, 4, -6) if stage == "colour" else 0
    elif stage == "colour":
        matrices = np.random.default_rng(0).uniform(-0.5, 0.5, matrices.shape)
    if arithmetic == FIXED:
        matrices = np.rint(2048 * matrices)
    levels = 0 if (arithmetic, stage) == (REVERSIBLE, "colour") else 5
    step = (9.3 if stage == "quantisation" else 0.25) * (16 if arithmetic == FIXED else 1)
    return Transform(
        levels,
        arithmetic,
        128 if arithmetic == REVERSIBLE else 127.5,
        0,
        255,
        matrices.astype(np.float32),
        np.full(shape[2] * (3 * levels + 1), step, np.float32),
        ROUNDING if stage == "quantisation" else TO_NEAREST,
    )


def bands_of(worker, images, arithmetic, stage, predictor=0):
    jobs = [
        job_for(i, image.shape, transform_for(image.shape, arithmetic, stage), predictor)
        for i, image in enumerate(images)
    ]
    (stages := stages_of(worker, images)).analyse(core.BandTable(jobs))
    results = []
    for image, (segment,) in zip(images, stages.encode(range(len(jobs))), strict=True):
        layout = layout_for(image.shape, transform_for(image.shape, arithmetic, stage), predictor)
        (bands := core.Bands(layout)).decode(segment, 1)
        results.append([np.zeros(size, np.int32) for size in layout.sizes])
        for index, out in enumerate(results[-1]):
            bands.read(index, out)
    return results


def check_analysis(device, arithmetic, stage, predictor=0):
    images = [picture(*shape) for shape in SHAPES]
    found = on_worker(device, images, lambda *own: bands_of(*own, arithmetic, stage, predictor))
    for image, bands in zip(images, found, strict=True):
        expected = reference.analysis(image, transform_for(image.shape, arithmetic, stage))
        assert any(band.any() for band in expected[-3:])
        for index, (ours, theirs) in enumerate(zip(bands, expected, strict=True)):
            np.testing.assert_array_equal(ours, theirs, f"{stage}, band {index} of {image.shape}")


@ARITHMETICS
def test_lifting(device, arithmetic):
    check_analysis(device, arithmetic, "lifting")


@ARITHMETICS
def test_colour(device, arithmetic):
    check_analysis(device, arithmetic, "colour")


@pytest.mark.parametrize("arithmetic", [FLOAT, FIXED], ids=["float", "fixed"])
def test_quantisation(device, arithmetic):
    check_analysis(device, arithmetic, "quantisation")


@pytest.mark.parametrize("predictor", [1, 2, 3], ids=["median", "mean", "plane"])
def test_prediction(device, predictor):
    check_analysis(device, REVERSIBLE, "colour", predictor)


@pytest.mark.parametrize("arithmetic", [FLOAT, FIXED], ids=["float", "fixed"])
def test_probe(device, arithmetic):
    factors = np.array([0.5, 1, 1.7, 3, 8], np.float32)
    image = picture(140, 200, 2)
    transform = transform_for(image.shape, arithmetic, "quantisation")
    jobs = [job_for(0, image.shape, transform)]
    (found,) = on_worker(
        device, [image], lambda *own: stages_of(*own).probe(core.BandTable(jobs), factors.tolist())
    )
    assert found == [reference.probe(image, transform, factor) for factor in factors]


@pytest.mark.parametrize("dtype", DTYPES)
def test_statistics(device, dtype):
    images = [picture(*shape, dtype) for shape in SHAPES]
    ranges = on_worker(device, images, lambda worker, own: worker.ranges(own))
    assert ranges == [(image.min(), image.max()) for image in images]
    scaling = float(images[0].mean()), 200 / float(np.ptp(images[0])), 3
    found = on_worker(
        device,
        images,
        lambda worker, own: stages_of(worker, own).difference_products(
            [(i, *scaling) for i in range(len(own))]
        ),
    )
    for image, sums in zip(images, found, strict=True):
        np.testing.assert_array_equal(
            sums, np.ravel(reference.difference_products(image, *scaling))
        )


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [*SHAPES, (1, 1, 1), (18, 67, 3)], ids=str)
def test_cell_activities(device, dtype, shape):
    image = picture(*shape, dtype)
    centre, scale = np.float32([image.mean(), 100 / (np.ptp(image * 1.0) or 1)])
    (found,) = on_worker(
        device, [image], lambda *own: stages_of(*own).cell_activities([(0, centre, scale, 0)])
    )
    x = (image if dtype == "uint8" else (image.astype("f4") - centre) * scale + 128).astype(int)
    x = np.pad(x, ((0, -shape[0] % 16 + 2), (0, 2), (0, 0)), "edge")
    own = x[1:-2:4, :-2]
    both = np.stack([abs(own - x[1:-2:4, 2:]) + abs(own - x[3::4, :-2]), own], -1).sum(2)
    cells = np.add.reduceat(both.reshape(-1, 4, shape[1], 2).sum(1), range(0, shape[1], 16), 1)
    assert found == cells.ravel().tolist()


@pytest.mark.parametrize("dtype", DTYPES[:3])
@pytest.mark.parametrize("gap", [1, 3])
def test_colour_details(device, dtype, gap):
    image = picture(20, 32, 4, dtype)
    (found,) = on_worker(device, [image], lambda *own: stages_of(*own).colour_details([(0, gap)]))
    x = image[..., :3].astype(np.int32)
    details = (2 * x[:-1, :-1] - x[:-1, 1:] - x[1:, :-1])[::gap, ::gap]
    np.testing.assert_array_equal(found, details.transpose(2, 0, 1).ravel())


@pytest.mark.parametrize(
    ("channels", "factors", "largest_step"),
    [
        pytest.param(1, (1, 1), 1, id="dct"),
        pytest.param(1, (1, 1), 255, id="quantisation"),
        pytest.param(3, (1, 1), 1, id="colour"),
        *(pytest.param(3, f, 1, id=f"sampling{f}") for f in ((2, 1), (2, 2), (4, 1), (1, 2))),
    ],
)
def test_jpeg(device, channels, factors, largest_step):
    rng = np.random.default_rng(0)
    image = rng.integers(0, 256, (37, 83, channels), np.uint8)
    tables = rng.integers(1, largest_step, (channels, 64), np.uint16, endpoint=True)
    frame = Frame(37, 83, (factors, (1, 1), (1, 1))[:channels])
    plan = Blocks(frame, tables, PLAIN if channels == 1 else YCBCR, np.empty(0, np.int16))
    (flat,) = on_worker(
        device,
        [image],
        lambda worker, own: [worker.fetch(worker.jpeg_forward(own, [plan]))[0].copy()],
    )
    planes = reference.jpeg_planes(image, *factors)
    for ours, plane, table in zip(frame.split(flat), planes, tables, strict=True):
        expected = reference.jpeg_blocks(plane, table)
        np.testing.assert_array_equal(ours[: len(expected), : expected.shape[1]], expected)
