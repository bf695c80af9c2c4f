"""Fits an entropy model to examples: context weights, sign weights, zero fill, and tables."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpucodec.backends.protocol import HostBands, Layout
from gpucodec.entropy import band_layout

Plane = NDArray[Any]
ROWS_PER_BAND = 700  # Coefficients drawn from each band of each example.
UNFITTED = {"weights": [[[1]] * 2] * 2, "sign": [0, 0, 0]}


class Band(NamedTuple):
    """A band's place in the coding order."""

    kind: str
    unit_rows: int
    level: int
    predictor: int
    parent: int
    references: Sequence[int]


class Example(NamedTuple):
    """The bands of one image at one setting."""

    bands: Sequence[Band]
    planes: Sequence[Plane]  # As coded: after prediction.
    wide: bool
    exact: Sequence[Plane] | None = None  # Before rounding, in steps.


def lay_out(
    bands: Sequence[Band], sizes: ArrayLike, wide: bool, kinds: dict[str, Any] | None = None
) -> Layout:
    """One segment under flat tables. A kind that is not given has no weights."""
    weights = {band.kind: UNFITTED for band in bands} | (kinds or {})
    model = band_layout.make_model(np.full((48, 64), 16, np.uint16), weights)
    return model.layout(bands, np.array(sizes, np.int32), 1 << 16, wide)


def read_planes(bands: HostBands) -> list[Plane]:
    """Copy the bands out of the native core."""
    planes = [np.zeros(size, np.int32) for size in bands.layout.sizes]
    for index, plane in enumerate(planes):
        bands.read(index, plane)
    return planes


def _at(plane: Plane, y: Plane, x: Plane) -> Plane:
    height, width = plane.shape
    if plane.size == 0:
        return np.zeros(len(y), plane.dtype)
    inside = (y >= 0) & (y < height) & (x >= 0) & (x < width)
    return np.asarray(plane[y.clip(0, height - 1), x.clip(0, width - 1)] * inside)


def _coded_places(plane: Plane, rng: np.random.Generator) -> tuple[Plane, Plane]:
    height, width = plane.shape
    padded = np.pad(plane != 0, ((0, -height % 4), (0, -width % 32)))
    flags = padded.reshape(len(padded) // 4, 4, -1, 32).any((1, 3))
    places = np.flatnonzero(flags.repeat(4, 0).repeat(32, 1)[:height, :width])
    return np.divmod(places[rng.random(len(places)) < 2 * ROWS_PER_BAND / plane.size], width)


def _observe(example: Example, index: int, rng: np.random.Generator) -> dict[str, Plane]:
    band, plane = example.bands[index], example.planes[index]
    y, x = _coded_places(plane, rng)
    odd = x % 2
    cap = 32767 if example.wide else 127

    def size(source: Plane, y: Plane, x: Plane, *offsets: tuple[int, int]) -> Plane:
        return np.sum([abs(_at(source, y + i, x + j)).clip(0, cap) for i, j in offsets], 0)  # type: ignore[no-any-return]

    def near(i: int, j: int) -> Plane:
        return _at(plane, y + i, x + j)

    parent = example.planes[band.parent] if band.parent >= 0 else np.zeros((0, 0), int)
    taps = [
        np.ones(len(y)),
        size(plane, y, x, (-1, 0)),
        size(plane, y, x, (-1, -1), (-1, 1)),
        size(plane, y, x, (-2, 0)),
        size(plane, y, x, (-1, -2), (-1, 2)),
        size(plane, y, x, (0, -1), (0, 1)) * odd,
        size(parent, y // 2, x // 2, (0, 0)),
        size(parent, y // 2, x // 2, (-1, 0), (1, 0), (0, -1), (0, 1)),
        *(size(example.planes[other], y, x, (0, 0)) for other in band.references),
    ]
    above, sides = near(-1, 0).clip(-2, 2), near(0, -1).clip(-2, 2) + near(0, 1).clip(-2, 2)
    across, down = (near(0, -1) + near(0, 1)).clip(-3, 3), (near(-1, 0) + near(1, 0)).clip(-3, 3)
    return {
        "value": plane[y, x],
        "odd": odd,
        "first": y == 0,
        "taps": np.stack(taps, 1).astype(np.float32),
        "leans": np.stack([above * (1 - odd), above * odd, sides * odd], 1).astype(np.int8),
        "neighbours": np.stack([across, down], 1).astype(np.int8),
        "exact": example.exact[index][y, x] if example.exact else np.zeros(len(y), np.float32),
    }


def _fit_weights(taps: Plane, magnitudes: Plane) -> list[int]:
    """The weights whose sum is the most likely mean of a geometric distribution."""
    taps = taps.astype(np.float64)
    weights = np.full(taps.shape[1], 0.05)
    for _ in range(80):
        mean = taps @ weights + 1e-3
        # The constants pull a weight that has little evidence towards 0.05.
        weights *= (taps.T @ (magnitudes / mean) + 0.5 / weights) / (
            taps.T @ ((magnitudes + 1) / (mean + 1)) + 10
        )
    weights[1:] *= taps[:, 1:].any(0)
    uses = np.array([0, 1, 2, 1, 2, 2, 1, 4, *[1] * 8])[: len(weights)]
    whole = np.rint(256 * weights * min(1, 1.9 / max(weights @ uses, 1e-9))).astype(int)
    whole[0] = np.clip(round(256 * weights[0]), 1, 511)
    assert whole @ uses <= 512
    return list(whole.tolist())


def _regress(features: Plane, target: Plane, unit: int) -> list[int]:
    x = features.astype(np.float64)
    solution = np.linalg.solve(x.T @ x + 50 * np.eye(x.shape[1]), x.T @ target)
    return list(np.rint(unit * solution).astype(int).tolist())


def fit_kinds(examples: Iterable[Example], thrifty: bool) -> dict[str, dict[str, Any]]:
    """Fit the weights of each kind of band.

    If `thrifty`, taps that gain least are left out, for speed.
    """
    rng = np.random.default_rng(0)
    seen = defaultdict(list)
    for example in examples:
        for index, band in enumerate(example.bands):
            if example.planes[index].size:
                seen[band.kind].append(_observe(example, index, rng))
    kinds = {}
    for name, parts in sorted(seen.items()):
        data = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        if thrifty:
            data["taps"][:, [4, 7] if "level1" in name else [4]] = 0
        value = data["value"]
        classes = [
            [(data["first"] == first) & (data["odd"] == odd) for odd in (0, 1)]
            for first in (True, False)
        ]
        kinds[name] = {
            "weights": [
                [_fit_weights(data["taps"][c], abs(value[c])) for c in row] for row in classes
            ],
            "sign": _regress(data["leans"][value != 0], np.sign(value[value != 0]), 64),
        }
        if data["exact"].any() and not name.endswith("-ll"):
            kinds[name]["fill"] = _regress(
                data["neighbours"][value == 0], data["exact"][value == 0], 64
            )
    return kinds


def _histograms(examples: Iterable[Example], kinds: dict[str, Any]) -> Iterator[Plane]:
    for example in examples:
        sizes = [plane.shape for plane in example.planes]
        unpredicted = [band._replace(predictor=0) for band in example.bands]
        bands = HostBands(lay_out(unpredicted, sizes, example.wide, kinds))
        for index, plane in enumerate(example.planes):
            bands.write(index, np.ascontiguousarray(plane, np.int32))
        counts = bands.histogram(0).reshape(48, 64)
        yield counts / np.sqrt(1 + counts.sum())  # Small files depend most on built-in tables.


def fit_tables(examples: Iterable[Example], kinds: dict[str, dict[str, Any]]) -> list[list[int]]:
    """Count tokens by context. A context that is hardly seen gets a geometric distribution."""
    counts = np.sum(list(_histograms(examples, kinds)), 0)[:, :63]
    edges = np.array([t if t < 16 else (2 + t % 2) << (t // 2 - 5) for t in range(64)])
    tables = []
    for context, seen in enumerate(counts):
        mean = 2 ** (context // 2) * (1.25 + context % 2 / 2) / 256
        share = seen - 3 * np.diff((mean / (1 + mean)) ** edges)
        share /= share.sum()
        share = np.append(np.where(share * 1024 < 0.3, 0, share), 0)
        share[-1] = max(1 - share.sum(), 1e-9)
        share[0] = max(share[0], 1e-9)
        table = (share > 0).astype(int)
        while table.sum() < 1024:  # Each further slot goes where it saves most.
            table[np.argmax(share * np.log1p(1 / np.maximum(table, 1)))] += 1
        tables.append(np.trim_zeros(table[:-1], "b").tolist())
    return tables


def save(name: str, tables: list[list[int]], kinds: dict[str, dict[str, Any]]) -> None:
    """Write a built-in model, one table or kind to a line."""

    def compact(value: Any) -> str:
        return json.dumps(value, separators=(",", ":"))

    table_lines = ",\n".join(map(compact, tables))
    kind_lines = ",\n".join(f"{compact(key)}:{compact(kind)}" for key, kind in kinds.items())
    text = f'{{"tables":[\n{table_lines}\n],"kinds":{{\n{kind_lines}\n}}}}\n'
    (band_layout.MODELS / f"{name}.json").write_text(text)
