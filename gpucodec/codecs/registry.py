"""The codecs of each version of the .gpc format, and where their decoders are."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Literal, NamedTuple

from gpucodec.errors import UnsupportedError

if TYPE_CHECKING:
    from gpucodec.codecs.container import File
    from gpucodec.codecs.plans import Plan, Request


class Entry(NamedTuple):
    """One codec in one version of the format."""

    number: int  # In the container's header.
    decoder: str  # A module of this package with a `plan` function, imported on first use.
    payload: Literal["samples", "coefficients", "file", "array"] = "samples"


CODECS: dict[tuple[int, str], Entry] = {
    (1, "wavelet"): Entry(0, "wavelet.decoder"),
    (1, "lossless"): Entry(1, "lossless.decoder"),
    (1, "repack"): Entry(2, "repack.decoder", "coefficients"),
    (1, "stored"): Entry(3, "stored", "file"),
    (1, "svd"): Entry(4, "svd.decoder"),
    (1, "pipeline"): Entry(5, "pipeline.decoder"),
}
CODECS |= {(2, name): entry for (_, name), entry in CODECS.items() if name != "repack"} | {
    (2, "composite"): Entry(6, "composite.decoder", "array"),
    (2, "spliced"): Entry(7, "spliced", "file"),
    (2, "bounded"): Entry(8, "bounded.decoder", "array"),
}
WHOLE_FILES = ("repack", "stored", "spliced")  # The codecs whose source `unpack` gives back.
_NAMES = {(version, entry.number): name for (version, name), entry in CODECS.items()}


def name_of(version: int, number: int) -> str:
    """The codec that a header's two numbers stand for."""
    if name := _NAMES.get((version, number)):
        return name
    versions = sorted({known for known, _ in CODECS})
    if version in versions:
        raise UnsupportedError(f"codec number {number} is unknown")
    raise UnsupportedError(
        f"format version {version} is unknown; this release reads {', '.join(map(str, versions))}"
    )


@cache
def decoder(version: int, codec: str) -> Callable[["File", "Request"], "Plan"]:
    """The function that does the host's part of decoding such a file."""
    module = importlib.import_module(f"{__package__}.{CODECS[version, codec].decoder}")
    plan: Callable[[File, Request], Plan] = module.plan
    return plan
