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
from gpucodec.codecs.stacks import taken
from gpucodec.errors import CorruptError, OptionError
from gpucodec.fields import join_parts, sized, varint
from gpucodec.stages import Code
from gpucodec.stages.base import COEFFICIENTS, INTEGERS, PIXELS, Notes, Stage, rearranges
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


def _notes_of(notes: Notes, which: Any) -> Notes:
    """For one or some images of a stack."""
    side = {key: array[which] for key, array in notes.side.items()}
    hints = {key: own[which] if np.ndim(own) else own for key, own in notes.hints.items()}
    return Notes(notes.channel, notes.channels, notes.shape, notes.transform, side, hints)


class Trace(NamedTuple):
    """An image some way through a chain; or a stack of them, if its planes have three axes."""

    sample_range: SampleRange
    planes: list[Array]
    stages: tuple[Stage, ...] = ()
    notes: tuple[list[Notes], ...] = ()  # For each stage, those of each channel.
    selected: Sequence[Array] = ()  # What the stage that gives integers was given.

    @classmethod
    def start(cls, image: Array, sample_range: SampleRange) -> "Trace":
        planes = [sample_range.to_floats(image[..., c]) - 128 for c in range(image.shape[-1])]
        return cls(sample_range, planes)

    def next_notes(self) -> list[Notes]:
        transform, count = transform_before(self.stages), len(self.planes)
        return [
            Notes(
                c,
                count,
                plane.shape[-2:],
                transform,
                hints=dict(self.notes[-1][c].hints) if self.notes else {},
            )
            for c, plane in enumerate(self.planes)
        ]

    def through(
        self, stages: Sequence[Stage], caches: Sequence[dict[str, Any]] = (), values: Any = None
    ) -> "Trace":
        """Run further stages, but for Code.

        The first gets `caches`, one for each channel, and each image's `values` of its field.
        """
        if not stages:
            return self
        notes = self.next_notes()
        for own, cache in zip(notes, caches, strict=False):
            own.cache, own._values = cache, values
        planes = stages[0].forward_all(self.planes, notes)
        if len(planes) != len(notes) or any(plane.ndim != self.planes[0].ndim for plane in planes):
            raise OptionError(
                f"{type(stages[0]).__name__} must give one 2-D plane for each channel"
            )
        selected = self.planes if stages[0].gives == INTEGERS else self.selected
        done = (*self.stages, stages[0]), (*self.notes, notes)
        return Trace(self.sample_range, planes, *done, selected).through(stages[1:])

    def back(self, count: int) -> list[Array]:
        """The planes as a decoder has them once only `count` stages remain to be undone."""
        planes = self.planes
        for stage, notes in zip(self.stages[count:][::-1], self.notes[count:][::-1], strict=True):
            planes = stage.inverse_all(planes, notes)
            if "reduce" not in notes[0].hints and [plane.shape for plane in planes] != [
                (*self.planes[0].shape[:-2], *own.shape) for own in notes
            ]:
                raise CorruptError(f"the inverse of {type(stage).__name__} gives the wrong shape")
        return planes

    def picture(self) -> Array:
        planes = self.back(0)
        samples = [self.sample_range.to_samples(plane + 128) for plane in planes]
        return namespace(planes[0]).stack(samples, axis=-1)

    def some(self, which: Sequence[int]) -> "Trace":
        """Of a stack, in rising order."""
        if self.planes[0].ndim == 2 or len(which) == len(self.planes[0]):
            return self
        places = list(which)
        notes = tuple([_notes_of(own, places) for own in channels] for channels in self.notes)
        planes = [taken(plane, places) for plane in self.planes]
        return Trace(self.sample_range.of(places), planes, self.stages, notes)

    def rows(self) -> list[int] | None:
        """How many rows of the planes are each image's own, if that is not all of them."""
        for stage, (notes, *_) in zip(self.stages, self.notes, strict=True):
            if notes._values is not None and stage._leading and stage.gives == COEFFICIENTS:
                return list(notes._values.tolist())
        return None

    def apart(self) -> list["Trace"]:
        """The trace of each image, as if it had been alone."""
        if self.planes[0].ndim == 2:
            return [self]
        traces, rows = [], self.rows()
        for i in range(len(self.planes[0])):
            stages, notes, is_cut = [], [], False
            for stage, channels in zip(self.stages, self.notes, strict=True):
                own = [_notes_of(one, i) for one in channels]
                for one in own if rows and is_cut else ():
                    one.shape = min(rows[i], one.shape[0]), one.shape[1]  # type: ignore[index]
                if channels[0]._values is not None:
                    value, is_cut = channels[0]._values[i].item(), True
                    stage = dataclasses.replace(stage, **{stage._varied: value})  # type: ignore[type-var]
                    for one in own if stage._leading else ():
                        one.side[stage._leading] = one.side[stage._leading][:value]
                stages.append(stage)
                notes.append(own)
            planes = [plane[i, : rows and rows[i]] for plane in self.planes]
            traces.append(Trace(self.sample_range.of(i), planes, tuple(stages), tuple(notes)))
        return traces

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
