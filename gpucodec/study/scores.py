"""Scores other than our own metrics: a user's function of batches, and SSIMULACRA2."""

import importlib
import importlib.util
import io
import math
import os
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any, TypeAlias, cast

import numpy as np
from PIL import Image

from gpucodec.backends.arrays import alike
from gpucodec.errors import CodecError, OptionError
from gpucodec.typing import Array

Row: TypeAlias = dict[str, Any]
Score: TypeAlias = Callable[[Any, Any], Any]
BATCH = 16
_LEAST_SIDE = 8  # That SSIMULACRA2 can score.


@cache
def has_ssimulacra2() -> bool:
    """Whether its package is installed."""
    return importlib.util.find_spec("ssimulacra2") is not None


def ssimulacra2(source: Array, decoded: Array) -> float | None:
    """None without its package, and for what is not 8-bit grey or RGB."""
    suits = source.dtype == np.uint8 and source.shape[2:] in ((), (3,))
    if not (has_ssimulacra2() and suits and min(source.shape[:2]) >= _LEAST_SIDE):
        return None
    files = io.BytesIO(), io.BytesIO()
    for image, file in zip((source, decoded), files, strict=True):
        Image.fromarray(image).save(file, "BMP")
    return float(importlib.import_module("ssimulacra2").compute_ssimulacra2(*files))


def load(score: Score | str) -> Score:
    """A function, or the one that "module:function" names. The current folder is searched too."""
    if isinstance(score, str):
        module, colon, name = score.partition(":")
        if not (module and colon and name):
            raise OptionError(f"score must be module:function, not {score!r}")
        sys.path.append(folder := os.getcwd())
        try:
            found = reduce(getattr, name.split("."), importlib.import_module(module))
        except Exception as error:  # The user's module may raise anything.
            raise OptionError(f"{score} cannot be loaded: {_cause(error)}") from error
        finally:
            sys.path.remove(folder)
        score = cast(Score, found)
    if not callable(score):
        raise OptionError(f"score must be a function of two batches, not {score!r}")
    return score


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


class Scoring:
    """Fills the rows' scores, a batch at a time. Until then it keeps sources and their files."""

    def __init__(self, score: Score, decode: Callable[[str, bytes, Array], Array]) -> None:
        self._score, self._decode = score, decode
        self._waiting: list[tuple[Array, list[tuple[Row, bytes]]]] = []

    def add(self, image: Array, points: list[tuple[Row, bytes]]) -> None:
        self._waiting.append((image, points))
        if len(self._waiting) == BATCH:
            self.finish()

    def finish(self) -> None:
        points = [(image, *point) for image, own in self._waiting for point in own]
        self._waiting = []
        keys = [(x.shape, x.dtype, row["method"], row["parameter"]) for x, row, _ in points]
        for places in alike(keys):
            own = [points[i] for i in places]
            sources = np.stack([image for image, _, _ in own])
            decoded = np.stack([self._decode(row["method"], data, x) for x, row, data in own])
            for (_, row, _), value in zip(own, self._call(sources, decoded), strict=True):
                row["score"] = value

    def _call(self, sources: Array, decoded: Array) -> list[float]:
        try:
            result = self._score(sources, decoded)
        except Exception as error:
            raise CodecError(f"the score function failed: {_cause(error)}") from error
        try:  # The tensors of other libraries have `tolist`, on any device.
            values = np.array(result.tolist() if hasattr(result, "tolist") else result)
            return list(
                np.broadcast_to(values.astype(float, casting="same_kind"), len(sources)).tolist()
            )
        except (TypeError, ValueError):
            raise CodecError(
                "the score function must return a number, or one for each of the "
                f"{len(sources)} image(s), not {result!r:.80}"
            ) from None


def by_setting(rows: Sequence[Row]) -> list[Row]:
    """Means over the images, for each setting at which a method coded all that it could."""
    groups: dict[tuple[str, Any], list[Row]] = defaultdict(list)
    images: dict[str, set[str]] = defaultdict(set)
    for row in rows:
        groups[row["method"], row["parameter"]].append(row)
        images[row["method"]].add(row["image"])

    def mean(own: list[Row], column: str) -> float | None:
        return None if own[0][column] is None else sum(row[column] for row in own) / len(own)

    return [
        {"method": method, "parameter": parameter, "images": len(own)}
        | {column: mean(own, column) for column in ("bytes", "bpp", "cr_nnz", "score")}
        for (method, parameter), own in groups.items()
        if len(own) == len(images[method])
    ]


def smallest(settings: Sequence[Row], least: float | None, most: float | None) -> dict[str, Row]:
    """For each method that has one, the setting of the fewest bytes whose score is in bounds."""
    low, high = -math.inf if least is None else least, math.inf if most is None else most
    found: dict[str, Row] = {}
    for row in sorted(settings, key=lambda row: row["bytes"]):
        if low <= row["score"] <= high:
            found.setdefault(row["method"], row)
    return found
