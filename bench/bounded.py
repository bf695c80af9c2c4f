"""The bounded codec against SZ3 and SPERR, and exact floats against pcodec."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pcodec

import gpucodec
from bench import fields
from bench import harness as h
from gpucodec.study.references import BOUNDED_REFERENCES
from gpucodec.typing import Array

SHARES = (1e-2, 1e-3, 1e-4)


def _ours(array: Array, error: float) -> bytes:
    return gpucodec.encode(array, gpucodec.Bounded(error), "cpu", 1)


def _each(function: Callable[..., Any], *lists: Sequence[Any]) -> list[Any]:
    return list(map(function, *lists))


def _case(name: str, arrays: Sequence[Array], error: float) -> tuple[float, float, float]:
    """Our size and our speeds, as ratios to those of the peer whose files are smaller."""
    errors = [error] * len(arrays)
    encoders = {
        key: partial(_each, own.encode, arrays, errors) for key, own in BOUNDED_REFERENCES.items()
    }
    peer, theirs = min(
        ((key, run()) for key, run in encoders.items()), key=lambda p: sum(map(len, p[1]))
    )
    encode = partial(_each, _ours, arrays, errors)
    decode = partial(_each, h.decode, files := encode())
    assert all(
        abs(a.astype(float) - b).max() <= error for a, b in zip(arrays, decode(), strict=True)
    )
    their_decode = partial(_each, BOUNDED_REFERENCES[peer].decode, theirs, arrays)
    times = h.race(encode, encoders[peer], decode, their_decode, rounds=2)
    ratios = sum(map(len, files)) / sum(map(len, theirs)), times[1] / times[0], times[3] / times[2]
    h.report(
        f"  {name}", f"size {{:.2f}}x {peer}; encode {{:.1f}}x; decode {{:.1f}}x".format(*ratios)
    )
    return ratios


def _summary(what: str, arrays: dict[str, Array], cut: Callable[[Array], Sequence[Array]]) -> None:
    ratios = np.array(
        [
            _case(f"{name} at {share:g}", cut(own), share * float(np.ptp(own)))
            for name, own in arrays.items()
            for share in SHARES
        ]
    )
    for label, own in zip(("size", "encoding speed", "decoding speed"), ratios.T, strict=True):
        mean = np.exp(np.log(own).mean())
        h.report(
            f"{what}: {label}",
            f"{mean:.3f}x the better peer, from {own.min():.2f} to {own.max():.2f}",
        )


def _packed_floats(field: Array) -> None:
    x = field.astype(np.float64)
    step = np.ptp(x) / 65535
    versions = {
        "packed in 16 bits": x.min() + np.rint((x - x.min()) / step) * step,
        "rounded to 0.01": np.round(x, 2),
    }
    for name, own in versions.items():
        for array in (own.astype(np.float32), own):
            file = gpucodec.encode(array, gpucodec.Lossless(), "cpu")
            assert h.decode(file).tobytes() == array.tobytes()
            other = pcodec.standalone.simple_compress(array.ravel(), pcodec.ChunkConfig())
            bits = [8 * len(data) / array.size for data in (file, other)]
            h.report(
                f"Lossless, {array.dtype} {name}",
                "{:.1f} bits a sample; pcodec takes {:.1f}".format(*bits),
            )


def main(data: Path) -> None:
    arrays = fields.cases(data)
    _summary("Slices", arrays, lambda own: list(own) if own.ndim == 3 else [own])
    _summary(
        "Volumes", {name: own for name, own in arrays.items() if own.ndim == 3}, lambda own: [own]
    )
    _packed_floats(arrays["field"])
