"""Which bands an image has, in what order, and which of them give context to which."""

import json
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.protocol import GROUP, MAX_REFERENCES, RULE, UNIT_ROWS, Frame, Layout
from gpucodec.backends.subbands import band_sizes, subbands
from gpucodec.entropy.runs import zigzag
from gpucodec.native import core

MODELS = Path(__file__).with_name("models")
MEDIAN, MEAN, PLANE = 1, 2, 3  # Predictors.

_SEGMENT_SAMPLES = 3 << 19  # Enough to pay for a segment's states and tables.


class Model(NamedTuple):
    """Fitted constants: frequency tables, and weights for each kind of band."""

    tables: NDArray[np.uint16]
    kinds: Mapping[str, Mapping[str, Any]]


class Band(NamedTuple):
    """A band's place in the coding order."""

    kind: str
    unit_rows: int
    level: int
    predictor: int
    parent: int
    references: Sequence[int]


@cache
def load_model(name: str) -> Model:
    """Read one of the built-in models."""
    stored = json.loads((MODELS / f"{name}.json").read_bytes())
    tables = np.zeros((core.CONTEXTS, core.TOKENS), np.uint16)
    for table, frequencies in zip(tables, stored["tables"], strict=True):
        table[: len(frequencies)] = frequencies
        table[-1] = 1024 - sum(frequencies)
    return Model(tables, stored["kinds"])


def make_rules(bands: Sequence[Band], model: Model) -> NDArray[np.void]:
    """Give each band the weights of its kind."""
    rules = np.zeros(len(bands), RULE)
    for field in ("unit_rows", "level", "predictor", "parent"):
        rules[field] = [getattr(band, field) for band in bands]
    rules["references"] = [
        [*band.references, *[-1] * MAX_REFERENCES][:MAX_REFERENCES] for band in bands
    ]
    kinds = [model.kinds[band.kind] for band in bands]
    rules["sign"] = [kind["sign"] for kind in kinds]
    rules["fill"] = [kind.get("fill", (0, 0)) for kind in kinds]
    for weights, kind in zip(rules["weights"], kinds, strict=True):
        weights[..., : len(kind["weights"][0][0])] = kind["weights"]
    return rules


def segment_units(height: int, samples: int, unit_rows: int = UNIT_ROWS) -> int:
    """The height that the encoder gives to segments, in units."""
    units = -(-height // unit_rows)
    return max(2 * UNIT_ROWS // unit_rows, -(-units // max(1, samples // _SEGMENT_SAMPLES)))


def wavelet_bands(channels: int, levels: int, predictor: int) -> list[Band]:
    """The bands of a wavelet transform. With no levels, they are the channels themselves."""
    bands = []
    for index, (channel, level, orientation) in enumerate(subbands(channels, levels).T.tolist()):
        place = min(channel % GROUP, 2)
        kind = f"channel{place}-level{level}-{('ll', 'hl', 'lh', 'hh')[orientation]}"
        if orientation == 0:
            earlier = [index - 1 - i for i in range(place)]
            bands.append(Band(kind, UNIT_ROWS >> level, level + 1, predictor, -1, earlier))
        else:
            earlier = [index - i for i in range(1, orientation)] + [index - 3, index - 6][:place]
            parent = index - 3 * channels if level < levels else -1
            bands.append(Band(kind, UNIT_ROWS >> level, level, 0, parent, earlier))
    return bands


def jpeg_bands(sampling: Sequence[tuple[int, int]]) -> list[Band]:
    """A band for each frequency of each component. A unit is four rows of MCUs.

    A band refers to the same frequency in the component before, if that is of the same size, and
    then to the nearest earlier frequencies of its own component.
    """
    places = [divmod(position, 8) for position in zigzag(8).tolist()]
    bands = []
    for component, factors in enumerate(sampling):
        led = component > 0 and factors == sampling[component - 1]
        role = "led" if led else "lone" if component else "first"
        for k, (u, v) in enumerate(places):
            distances = [(u - i) ** 2 + (v - j) ** 2 for i, j in places[:k]]
            nearest = sorted(range(k), key=distances.__getitem__)
            earlier = [k - 64] * led + nearest
            references = [64 * component + other for other in earlier[:MAX_REFERENCES]]
            bands.append(Band(f"{role}-{k}", 4 * factors[1], 1, 0 if k else PLANE, -1, references))
    return bands


@lru_cache(16)
def _jpeg_rules(sampling: tuple[tuple[int, int], ...]) -> NDArray[np.void]:
    return make_rules(jpeg_bands(sampling), load_model("jpeg"))


def jpeg_layout(frame: Frame, units: int) -> Layout:
    """The layout of a JPEG's coefficients."""
    sizes = np.array(frame.grids(), np.int32).repeat(64, 0)
    return Layout(_jpeg_rules(frame.sampling), sizes, units, False, load_model("jpeg").tables)


@lru_cache(64)
def _wavelet_rules(model: str, channels: int, levels: int, predictor: int) -> NDArray[np.void]:
    return make_rules(wavelet_bands(channels, levels, predictor), load_model(model))


def wavelet_layout(
    model: str, shape: tuple[int, int, int], levels: int, predictor: int, units: int, wide: bool
) -> Layout:
    """The layout of a wavelet transform under a built-in model."""
    rules = _wavelet_rules(model, shape[2], levels, predictor)
    return Layout(rules, band_sizes(shape, levels), units, wide, load_model(model).tables)
