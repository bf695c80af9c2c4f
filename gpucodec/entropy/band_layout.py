"""The built-in models of the band coder. native/entropy/models.hpp lays bands out with them."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpucodec.backends.protocol import RULE, UNIT_ROWS
from gpucodec.native import core

MODELS = Path(__file__).with_name("models")
MEDIAN, MEAN, PLANE = 1, 2, 3  # Predictors.

SEGMENT_SAMPLES = 3 << 19  # Enough to pay for a segment's states and tables.


def make_model(tables: NDArray[np.uint16], kinds: Mapping[str, Mapping[str, Any]]) -> core.Model:
    """A model from its frequency tables, and the weights of each kind of band."""
    rules = np.zeros(len(kinds), RULE)
    rules["sign"] = [kind["sign"] for kind in kinds.values()]
    rules["fill"] = [kind.get("fill", (0, 0)) for kind in kinds.values()]
    for weights, kind in zip(rules["weights"], kinds.values(), strict=True):
        weights[..., : len(kind["weights"][0][0])] = kind["weights"]
    return core.Model(tables, list(kinds), rules.view(np.int32))


@cache
def load_model(name: str) -> core.Model:
    """Read one of the built-in models."""
    stored = json.loads((MODELS / f"{name}.json").read_bytes())
    tables = np.zeros((core.CONTEXTS, core.TOKENS), np.uint16)
    for table, frequencies in zip(tables, stored["tables"], strict=True):
        table[: len(frequencies)] = frequencies
        table[-1] = 1024 - sum(frequencies)
    return make_model(tables, stored["kinds"])


@cache
def built_in_models() -> core.Models:
    """All of them."""
    return core.Models(*map(load_model, ("wavelet", "reversible", "predicted", "jpeg", "visual")))


def segment_units(height: int, samples: int, unit_rows: int = UNIT_ROWS) -> int:
    """The height that the encoder gives to segments, in units."""
    units = -(-height // unit_rows)
    return max(2 * UNIT_ROWS // unit_rows, -(-units // max(1, samples // SEGMENT_SAMPLES)))


def wavelet_layout(
    model: str, shape: tuple[int, int, int], levels: int, predictor: int, units: int, wide: bool
) -> core.Layout:
    """The layout of a wavelet transform under a built-in model."""
    return load_model(model).wavelet_layout(*shape, levels, predictor, units, wide)
