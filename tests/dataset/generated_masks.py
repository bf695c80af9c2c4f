"""Label images of the kinds that data sets hold."""

import itertools

import numpy as np
from scipy import ndimage


def regions(rng, count, shape, in_order=False):
    """Each pixel has the number of the nearest of `count` points."""
    seeds = np.full(shape, -1)
    places = rng.choice(seeds.size, count, replace=False)
    seeds.flat[np.sort(places) if in_order else places] = np.arange(count)
    nearest = ndimage.distance_transform_edt(seeds < 0, return_distances=False, return_indices=True)
    return seeds[tuple(nearest)]


def lines(rng, count, shape):
    labels = np.zeros(shape, int)
    for label in range(1, count):
        ends = rng.random((2, 2)) * shape
        y, x = np.linspace(*ends, 2 * max(shape)).T.astype(int)
        labels[y, x] = label
    return labels


def speckled(rng, labels, count, share):
    return np.where(rng.random(labels.shape) < share, rng.integers(0, count, labels.shape), labels)


def label_maps(rng, count, shape):
    cells = regions(rng, count, shape)
    rows, columns = np.indices(shape) // max(2, int((cells.size / count) ** 0.5))
    yield "regions", cells
    yield "superpixels", regions(rng, count, shape, in_order=True)
    yield "grid", (rows * (columns.max() + 1) + columns) % count
    yield "outlined", np.where(ndimage.morphological_gradient(cells, 2) > 0, 0, cells)
    yield "lines", lines(rng, min(count, shape[0]), shape)
    for share in (0.02, 0.2):
        yield f"regions, {share:.0%} speckle", speckled(rng, cells, count, share)
        yield f"{share:.0%} speckle", speckled(rng, 0 * cells, count, share)
    if count <= 150:
        yield "all speckle", speckled(rng, cells, count, 1)


def masks(seed, shapes=((128, 160), (480, 640)), counts=(2, 5, 19, 40, 150, 255, 700, 2000)):
    """Pairs of a description and an array."""
    rng = np.random.default_rng(seed)
    for shape, count in itertools.product(shapes, counts):
        colours = rng.integers(0, 256, (count, 3), np.uint8)
        for kind, labels in label_maps(rng, count, shape):
            panoptic = np.dstack([labels % 256, labels // 256, 0 * labels])
            for name, array in {
                "8 bits": labels.astype(np.uint8),
                "16 bits": labels.astype(np.uint16),
                "32 bits": labels.astype(np.int32) * 70_001,
                "floats": labels.astype(np.float32),
                "colours": colours[labels],
                "numbers as colours": panoptic.astype(np.uint8),
            }.items():
                yield f"{kind}, {count} labels, {shape}, {name}", array
