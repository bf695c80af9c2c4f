"""A chain of stages: checked, run in either direction, and written to a file as data."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucodec.backends.arrays import namespace
from gpucodec.codecs import container
from gpucodec.codecs.deflate import deflate
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.errors import CorruptError, OptionError
from gpucodec.fields import join_parts, sized, varint
from gpucodec.stages import Code
from gpucodec.stages.base import PIXELS, Notes, Stage, rearranges
from gpucodec.typing import Array

_MOST_STAGES = 32
SIDE_TYPES = ("i1", "u1", "i2", "u2", "i4", "u4", "i8", "f2", "f4", "f8")
# Text that most descriptions hold, as DEFLATE's preset dictionary.
DICTIONARY = (
    b'["Dwt",{"wavelet":"cdf97","levels":5},["Threshold",{"keep":0.0,"scope":"image"},["Quantize",'
    b'{"step":null,"kind":"midtread","centroids":false},{"step":["f2",[]]}["TableQuantize",'
    b'{"quality":,"loss":null},["Code",{"coder":"triplets"}[["Colour",{"space":"ycbcr"},["Dct",'
    b'{"block":8},[[[512,512],{}],'
)


def check_order(stages: Sequence[Any]) -> None:
    """Raise OptionError, naming the two stages, unless each can take what the one before gives."""
    kind, transform, giver = PIXELS, None, "the image"
    if len(stages) > _MOST_STAGES:
        raise OptionError(f"a pipeline has at most {_MOST_STAGES} stages")
    for stage in stages:
        if not (isinstance(stage, Stage) and dataclasses.is_dataclass(stage)):
            raise OptionError(
                f"{stage!r} is not a stage: an instance of a dataclass that derives from Stage"
            )
        name = type(stage).__name__
        if kind not in stage.takes:
            raise OptionError(f"{name} takes {' or '.join(stage.takes)}, but {giver} gives {kind}")
        stage._check_follows(transform)
        try:
            json.dumps(_settings(stage), allow_nan=False)
        except (TypeError, ValueError) as error:
            raise OptionError(f"the fields of {name} must be plain data: {error}") from error
        kind, giver, transform = (
            stage.gives or kind,
            name,
            stage if rearranges(stage) else transform,
        )
    names = [type(stage).__name__ for stage in stages]
    if "Subsample" in names and "Colour" in names[names.index("Subsample") :]:
        raise OptionError("Colour must come before Subsample")


def _settings(stage: Any) -> dict[str, Any]:
    return {field.name: getattr(stage, field.name) for field in dataclasses.fields(stage)}


def transform_before(stages: Sequence[Stage]) -> Stage | None:
    return next(filter(rearranges, reversed(stages)), None)


class Trace(NamedTuple):
    """An image some way through a chain."""

    sample_range: SampleRange
    planes: list[Array]
    stages: tuple[Stage, ...] = ()
    notes: tuple[list[Notes], ...] = ()  # For each stage, those of each channel.

    @classmethod
    def start(cls, image: Array, limits: tuple[float, float]) -> "Trace":
        sample_range = SampleRange(image.dtype, *limits)
        return cls(
            sample_range,
            [sample_range.to_floats(image[..., c]) - 128 for c in range(image.shape[2])],
        )

    def next_notes(self) -> list[Notes]:
        transform, count = transform_before(self.stages), len(self.planes)
        return [
            Notes(
                c,
                count,
                plane.shape,
                transform,
                hints=dict(self.notes[-1][c].hints) if self.notes else {},
            )
            for c, plane in enumerate(self.planes)
        ]

    def through(self, stages: Sequence[Stage], caches: Sequence[dict[str, Any]] = ()) -> "Trace":
        """Run further stages, but for Code. The first gets `caches`, one for each channel."""
        if not stages:
            return self
        notes = self.next_notes()
        for own, cache in zip(notes, caches, strict=False):
            own.cache = cache
        planes = stages[0].forward_all(self.planes, notes)
        if len(planes) != len(notes) or any(plane.ndim != 2 for plane in planes):
            raise OptionError(
                f"{type(stages[0]).__name__} must give one 2-D plane for each channel"
            )
        return Trace(
            self.sample_range, planes, (*self.stages, stages[0]), (*self.notes, notes)
        ).through(stages[1:])

    def back(self, count: int) -> list[Array]:
        """The planes as a decoder has them once only `count` stages remain to be undone."""
        planes = self.planes
        for stage, notes in zip(self.stages[count:][::-1], self.notes[count:][::-1], strict=True):
            planes = stage.inverse_all(planes, notes)
            if "reduce" not in notes[0].hints and [plane.shape for plane in planes] != [
                own.shape for own in notes
            ]:
                raise CorruptError(f"the inverse of {type(stage).__name__} gives the wrong shape")
        return planes

    def picture(self) -> Array:
        planes = self.back(0)
        return self.sample_range.to_samples(namespace(planes[0]).stack(planes, axis=-1) + 128)

    def pack(self, header: container.Header) -> bytes:
        """The file, for a trace that ends with Code."""
        described = []
        sides: list[bytes] = []
        for stage, notes in zip(self.stages, self.notes, strict=True):
            channels = []
            for own in notes:
                arrays = {key: np.asarray(array) for key, array in own.side.items()}
                if any(
                    array.dtype.str[1:] not in SIDE_TYPES or not array.dtype.isnative
                    for array in arrays.values()
                ):
                    raise OptionError(
                        f"the side data of {type(stage).__name__} must be arrays of plain numbers"
                    )
                channels.append(
                    [
                        own.shape,
                        {key: [array.dtype.str[1:], array.shape] for key, array in arrays.items()},
                    ]
                )
                sides += (array.tobytes() for array in arrays.values())
            described.append([type(stage).__name__, _settings(stage), channels])
        text = b"".join([json.dumps(described, separators=(",", ":")).encode(), b"\n", *sides])
        coder = self.stages[-1]
        assert isinstance(coder, Code)
        parts = list(map(coder._write, self.planes, self.notes[-1]))
        return container.pack(
            "pipeline",
            header,
            [
                self.sample_range.pack(),
                varint(len(text)),
                sized(deflate(text, DICTIONARY)),
                *join_parts(parts),
            ],
        )
