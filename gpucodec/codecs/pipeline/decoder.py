"""The host's part of decoding a pipeline file."""

import json
import math
from dataclasses import replace
from typing import Any

import numpy as np

from gpucodec import validate
from gpucodec.backends.protocol import Worker
from gpucodec.codecs import container
from gpucodec.codecs.deflate import inflate
from gpucodec.codecs.pipeline.recipe import (
    DICTIONARY,
    SIDE_TYPES,
    Trace,
    check_order,
    transform_before,
)
from gpucodec.codecs.plans import Plan, Request, Stackable
from gpucodec.codecs.sample_range import SampleRange
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader
from gpucodec.stages import Code, Colour, Hierarchical
from gpucodec.stages.base import REGISTRY, Notes, Stage, takes_stacks
from gpucodec.stages.transforms import BlockTransform
from gpucodec.typing import Array

_PARSED = 16  # Bytes of Python's objects for a byte of JSON.
_PADDED = 4  # How many times its own samples an image may take as a matter of course.
_PER_SAMPLE = 32  # Bytes that a stage holds at once: its plane, its scan order and its temporaries.


def _memory_beyond_the_image(stages: list[Stage], notes: list[list[Notes]], samples: int) -> int:
    """In bytes: for padding, and for the matrices of transforms on the whole plane."""
    largest = max(sum(math.prod(own.shape) for own in channels) for channels in notes)
    sides = [
        max(own.shape)
        for stage, channels in zip(stages, notes, strict=True)
        if isinstance(stage, BlockTransform) and stage.block is None
        for own in channels
    ]
    return _PER_SAMPLE * (largest + max(sides, default=0) ** 2 - _PADDED * samples)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _read_chain(text: bytes, header: container.Header) -> tuple[list[Stage], list[list[Notes]]]:
    description, _, rest = text.partition(b"\n")
    sides, (height, width, count) = Reader(rest), header.shape3
    stages: list[Stage] = []
    notes: list[list[Notes]] = []
    for name, settings, channels in json.loads(description):
        if name not in REGISTRY:
            raise UnsupportedError(
                f"the stage {name!r} is unknown; import the code that defines it"
            )
        notes.append([])
        for c, ((rows, columns), arrays) in zip(range(count), channels, strict=True):
            shape = validate.integer("rows", rows, 1), validate.integer("columns", columns, 1)
            if math.prod(shape) > 4 * (height + 1024) * (width + 1024):
                raise CorruptError("a stage's plane is far larger than the image")
            own = Notes(c, count, shape, transform_before(stages))
            for key, (kind, sizes) in arrays.items():
                dtype = np.dtype(validate.choice("a type", kind, SIDE_TYPES))
                size = math.prod(validate.integer("a side", n, 0) for n in sizes)
                own.side[key] = np.frombuffer(sides.take(size * dtype.itemsize), dtype).reshape(
                    sizes
                )
            notes[-1].append(own)
        stages.append(REGISTRY[name](**{key: _as_tuples(value) for key, value in settings.items()}))
    check_order(stages)
    if not isinstance(stages[-1], Code) or any(own.shape != (height, width) for own in notes[0]):
        raise CorruptError("the recipe does not lead from the image to bytes")
    return stages, notes


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    sample_range = SampleRange.read(reader, file.header.dtype)
    size = reader.varint()
    stored = len(file.payload)
    validate.expansion("the recipe", _PARSED * size, stored, request.max_pixels)
    with validate.foreign_errors("recipe"):
        stages, notes = _read_chain(
            inflate(reader.sized(), min(size, 1 << 40), DICTIONARY), file.header
        )
        needed = _memory_beyond_the_image(stages, notes, math.prod(file.header.shape))
        validate.expansion("the recipe", needed, stored, request.max_pixels)
        coder = stages[-1]
        assert isinstance(coder, Code)
        planes = list(map(coder._read, reader.parts(len(notes[-1])), notes[-1]))
    layered = next(stage for stage in stages if not isinstance(stage, Colour))
    reduce = min(request.reduce, layered.levels) if isinstance(layered, Hierarchical) else 0
    for stage_notes in notes if reduce else ():
        for own in stage_notes:
            own.hints["reduce"] = reduce

    trace = Trace(sample_range, planes, tuple(stages), tuple(notes))
    if not all(map(takes_stacks, stages)):
        return Plan(
            lambda worker: _picture(trace._replace(planes=list(worker.load(planes)))), reduce
        )
    sides = [
        (own.shape, *((k, a.shape, a.dtype) for k, a in own.side.items()))
        for row in notes
        for own in row
    ]
    return Plan(
        Stackable((file.header.dtype, *map(_settled, stages), *sides), _invert, trace), reduce
    )


def _varied(stage: Stage) -> str:
    """The field in which the images of a stack may differ, if there is one."""
    is_free = stage._varied and not stage._leading
    return (
        stage._varied if is_free and isinstance(getattr(stage, stage._varied), int | float) else ""
    )


def _settled(stage: Stage) -> object:
    return type(stage), *(item for item in vars(stage).items() if item[0] != _varied(stage))


def _invert(worker: Worker, traces: list[Trace]) -> Array:
    first, notes = traces[0], []
    for s, stage in enumerate(first.stages):
        field = _varied(stage)
        values = np.array([getattr(own.stages[s], field) for own in traces]) if field else None
        notes.append(
            [
                replace(
                    one,
                    side={
                        key: np.array([own.notes[s][c].side[key] for own in traces])
                        for key in one.side
                    },
                    _values=values,
                )
                for c, one in enumerate(first.notes[s])
            ]
        )
    planes = [worker.load_stack(own) for own in zip(*(own.planes for own in traces), strict=True)]
    limits = np.array([own.sample_range[1:] for own in traces]).T
    return _picture(
        Trace(SampleRange(first.sample_range.dtype, *limits), planes, first.stages, tuple(notes))
    )


def _picture(trace: Trace) -> Array:
    with (
        validate.foreign_errors("recipe", (ArithmeticError, LookupError, TypeError, ValueError)),
        np.errstate(all="ignore"),
    ):
        return trace.picture()
