"""Decodes straight into a batch: crop, resize and flip, in the channels and layout wanted."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucodec import validate
from gpucodec.api import modes, windows
from gpucodec.api.blobs import decode_on, indices_of
from gpucodec.api.devices import select
from gpucodec.api.opened import General, Opened
from gpucodec.api.resizing import Normalisation, resize_into
from gpucodec.api.windows import Boxes
from gpucodec.backends.arrays import as_writable, upright
from gpucodec.backends.protocol import Backend, Targets, Worker
from gpucodec.backends.threads import thread_count
from gpucodec.codecs.blob import Labels
from gpucodec.errors import OptionError, UnsupportedError
from gpucodec.native import core
from gpucodec.typing import Array

_BYTES = np.dtype(np.uint8)


class Edit(NamedTuple):
    """What is to be made of each picture of a batch."""

    reduce: int | None  # None is "auto".
    boxes: Boxes | None
    size: tuple[int, int] | None
    flips: list[bool]
    mode: str | None
    layout: str
    normalisation: Normalisation | None = None
    eight_bits: bool = False  # Sixteen are cut down to that.

    @classmethod
    def of(
        cls,
        reduce: object,
        crop: Any,
        size: Any,
        flip: Any,
        mode: str | None,
        layout: str,
        count: int,
    ) -> "Edit":
        """Check the arguments of `decode_batch`."""
        return cls(
            None
            if isinstance(reduce, str) and reduce == "auto"
            else min(validate.integer("reduce", reduce, 0), 32),
            windows.checked_boxes(crop, count),
            windows.checked_size(size),
            windows.checked_flips(flip, count),
            modes.checked(mode),
            validate.choice("layout", layout, ("HWC", "CHW")),
        )


def is_needed(reduce: object, crop: object, size: object, flip: object, out: object) -> bool:
    """Whether these arguments ask for more than whole pictures."""
    return isinstance(reduce, str) or flip is not False or not (crop is size is out is None)


def decode(
    data: Sequence[Any],
    labels: Labels,
    edit: Edit,
    out: Any,
    device: str,
    threads: int | None,
    max_pixels: int | None,
    *,
    single: bool,
) -> list[Any]:
    """Each picture; or with a size or `out`, one array of them all, which is `out` if given."""
    count = thread_count(threads)
    validate.pixel_limit(edit.size or (), max_pixels)
    opened = Opened(data, labels, edit.reduce or 0, edit.mode, count, max_pixels)
    boxes = windows.within(edit.boxes, opened.shapes[:, :2], labels)
    target = None if out is None else as_writable(out)
    backend = select(device, int(opened.shapes.prod(1).sum()), () if target is None else [target])
    channels, flat = (
        opened.channels(),
        opened.flat if edit.mode is None else np.full(len(data), edit.mode != "RGB"),
    )
    if edit.size is None and target is None:
        results, outs = [], {}
        for i, (box, own) in enumerate(zip(boxes.tolist(), channels.tolist(), strict=True)):
            front = _frames(opened, i)
            results.append(
                backend.empty(_shape(front, box[2:], own, flat[i], edit.layout), opened.dtype_of(i))
            )
            outs[i] = as_pictures(results[-1], len(front), edit.layout)
        fill(backend, opened, edit._replace(boxes=boxes), outs, count)
        return results
    if not data:
        shape = _shape((0,), edit.size or (), 3, edit.mode in ("L", "P"), edit.layout)
        return [
            out if target is not None and len(target) == 0 else _no_batch(backend, target, shape)
        ]
    front, sides, own, dtype = common_form(opened, edit._replace(boxes=boxes))
    front = front if single else (len(data), *front)
    shape = _shape(front, sides, own, bool(flat.all()), edit.layout)
    if target is None:
        target = out = backend.empty(shape, dtype)
    elif target.dtype != dtype or target.shape not in (
        shape,
        _shape(front, sides, own, own == 1 and not flat.all(), edit.layout),
    ):
        raise OptionError(
            f"out is {target.dtype} of shape {target.shape}, "
            f"and the result is {dtype} of shape {shape}"
        )
    pictures = as_pictures(target, len(front), edit.layout)
    outs = {i: pictures if single else pictures[i] for i in range(len(data))}
    fill(backend, opened, edit._replace(boxes=boxes), outs, count)
    return [out]


def _no_batch(backend: Backend, target: Array | None, shape: tuple[int, ...]) -> Array:
    if target is not None:
        raise OptionError(f"out has room for {len(target)} images, and there are none")
    return backend.empty(shape, _BYTES)


def _frames(opened: Opened, index: int) -> tuple[int, ...]:
    own = opened.general.get(index)
    return (own.frames,) if own and own.frames else ()


def _shape(
    front: tuple[int, ...], sides: Sequence[int], channels: int, flat: bool, layout: str
) -> tuple[int, ...]:
    axis = () if flat else (channels,)
    return (*front, *axis, *sides) if layout == "CHW" else (*front, *sides, *axis)


def as_pictures(array: Array, front: int, layout: str) -> Array:
    """A view that ends in (H, W, C)."""
    if array.ndim == front + 2:
        return array[..., None]
    return array.transpose(*range(front), -2, -1, -3) if layout == "CHW" else array


def common_form(
    opened: Opened, edit: Edit
) -> tuple[tuple[int, ...], tuple[int, int], int, np.dtype[Any]]:
    """The frames, sides, channels and type that the results must share to be one array."""
    assert edit.boxes is not None

    def agreed(values: Any, what: str, advice: str = "") -> Any:
        if (other := (values != values[0]).reshape(len(values), -1).any(1)).any():
            i = int(other.argmax())
            raise UnsupportedError(
                f"{opened.labels[i]}: one array cannot hold it beside {opened.labels[0]}, since "
                f"their {what} are {values[i].tolist()} and {values[0].tolist()}{advice}"
            )
        return values[0].tolist()

    frames = np.zeros(len(edit.boxes), np.int64)
    for i, own in opened.general.items():
        frames[i] = own.frames
    agreed(np.maximum(frames, 1), "frames")
    sides = edit.size or tuple(agreed(edit.boxes[:, 2:], "sides", "; give size="))
    channels = agreed(opened.channels(), "channels", '; give mode="RGB" or "L"')
    dtypes = opened.dtypes()
    if edit.eight_bits:
        for dtype in dtypes.keys() - {_BYTES, np.dtype(np.uint16)}:
            raise UnsupportedError(
                f"{opened.labels[dtypes[dtype]]}: its samples are {dtype}; "
                "give mode= to keep that type"
            )
    elif len(dtypes) > 1:
        agreed(np.array([str(opened.dtype_of(i)) for i in range(len(frames))]), "types")
    dtype = (
        np.dtype(np.float32)
        if edit.normalisation
        else _BYTES
        if edit.eight_bits
        else next(iter(dtypes))
    )
    return _frames(opened, 0), sides, channels, dtype


def fill(
    backend: Backend, opened: Opened, edit: Edit, outs: Mapping[int, Array], threads: int
) -> None:
    """Decode some pictures to arrays that end in (H, W, C). The edit's boxes have been checked."""
    assert edit.boxes is not None
    boxes, reduces = edit.boxes, np.full(len(edit.boxes), opened.reduce)
    if edit.reduce is None and edit.size and edit.mode != "P":
        boxes, reduces = windows.reduced_for(boxes, edit.size)
    if edit.normalisation or edit.eight_bits:
        opened.leave_deep_to_python()
    levels = edit.normalisation and edit.normalisation.levels()
    regions, samples = np.column_stack([boxes, reduces]), opened.shapes.prod(1).tolist()

    def natively(worker: Worker, some: Sequence[int]) -> list[None]:
        files: list[Any] = [opened.files[i] for i in some]
        core.set_regions(files, regions[some])
        worker.decode_regions(
            files, Targets([outs[i] for i in some], [edit.flips[i] for i in some], levels)
        )
        return [None] * len(some)

    def generally(worker: Worker, some: Sequence[int]) -> list[None]:
        for i in some:
            _decode_one(
                worker, opened.general[i], regions[i].tolist(), edit.flips[i], edit, outs[i]
            )
        return [None] * len(some)

    for work, whole in ((natively, True), (generally, False)):
        own = [i for i in outs if (i not in opened.general) == whole]
        backend.run(work, own, [samples[i] + outs[i].size for i in own], threads, whole)


def _decode_one(
    worker: Worker, own: General, region: list[int], flip: bool, edit: Edit, out: Array
) -> None:
    top, left, height, width, reduce = region
    blob, is_labels = own.blob, edit.mode == "P"
    if is_labels:
        blob, reduce = indices_of(blob, reduce, 1), 0
    (image,) = decode_on(worker, [blob], reduce)
    frames, places = image if image.ndim == 4 else image[None], out if own.frames else out[None]
    for number in range(len(places)):
        cut = upright(frames[number], own.turn)[top : top + height, left : left + width]
        if edit.eight_bits and cut.dtype != _BYTES:
            cut = (cut >> 8).astype(_BYTES)
        with validate.naming(blob.label):
            resize_into(
                worker,
                cut,
                places[number],
                flip=flip,
                nearest=is_labels,
                alpha=own.alpha,
                normalisation=edit.normalisation,
            )
