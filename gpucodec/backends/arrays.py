"""Arrays of NumPy and of CuPy, told apart without importing CuPy."""

import sys
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Protocol, cast

import numpy as np

from gpucodec.backends.protocol import DeviceArray
from gpucodec.backends.scopes import DLPACK_GPU, on_device, require_cupy, where_it_lives
from gpucodec.errors import DeviceError, OptionError, UnsupportedError
from gpucodec.typing import Array


class Namespace(Protocol):
    """numpy or cupy, as far as types go."""

    linalg: Any

    def __getattr__(self, name: str) -> Callable[..., Array]: ...


def on_gpu(array: Any) -> bool:
    """Whether `array` is a CuPy array."""
    # Another thread may be in the middle of importing it.
    return isinstance(array, getattr(sys.modules.get("cupy"), "ndarray", ()))


def namespace(array: Array) -> Namespace:
    """The module whose functions work on `array`: numpy or cupy."""
    return cast(Namespace, sys.modules["cupy"] if on_gpu(array) else np)


def to_host(array: DeviceArray) -> Array:
    """`array` in NumPy. A copy from the GPU waits for the current stream."""
    if not on_gpu(array):
        return cast(Array, array)
    with on_device(array.device.id):
        return cast(Array, array.get())


def as_array(value: Any) -> Array:
    """A NumPy or CuPy view of `value` where it lives, in native byte order."""
    if on_gpu(value):
        return cast(Array, value)
    if not isinstance(value, np.ndarray) and hasattr(value, "__dlpack_device__"):
        kind, index = value.__dlpack_device__()
        try:
            if kind in DLPACK_GPU:
                cupy = require_cupy()
                with on_device(index):
                    return cast(Array, cupy.from_dlpack(value))
            value = np.from_dlpack(value)
        except DeviceError:
            raise
        except (BufferError, RuntimeError, TypeError) as error:
            needs_grad = getattr(value, "requires_grad", False)
            cause = "it requires a gradient; give tensor.detach()" if needs_grad else error
            raise UnsupportedError(f"the array cannot be shared by DLPack: {cause}") from error
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise UnsupportedError(f"this {type(value).__name__} is not an array: {error}") from error
    if not (array.dtype.isnative and array.flags.aligned):
        array = array.astype(array.dtype.newbyteorder("="))
    return array


def as_writable(value: Any) -> Array:
    """A view of an `out` argument, through which it can be filled."""
    if not (on_gpu(value) or hasattr(value, "__dlpack__")):
        raise OptionError(f"out must be a NumPy, CuPy or DLPack array, not {type(value).__name__}")
    array = value if isinstance(value, np.ndarray) else as_array(value)
    if not on_gpu(array) and not (array.flags.writeable and array.flags.aligned):
        raise OptionError("out must be writable and aligned")
    if (
        any(
            stride == 0 and side > 1
            for stride, side in zip(array.strides, array.shape, strict=True)
        )
        and array.size
    ):
        raise OptionError("out must not be broadcast")
    return array


def eigh(matrices: Array) -> tuple[Array, Array]:
    """The eigenvalues, largest first, and eigenvectors of a stack of symmetric matrices."""
    if on_gpu(matrices):
        from gpucodec.backends.cuda import eigen

        return eigen.eigh(matrices)
    values, vectors = np.linalg.eigh(matrices)
    return values[..., ::-1], vectors[..., ::-1]


def precise_type(x: Array) -> Any:
    """For sums of products: float64 on the host. A GPU may take 64 times as long over that."""
    return x.dtype if on_gpu(x) else np.float64


def like(values: Any, model: Array, dtype: Any = None) -> Array:
    """Constants from the host, on the device of `model` and by default of its type."""
    return beside(np.array(values, dtype or model.dtype, order="C"), model)


def beside(array: DeviceArray, model: DeviceArray) -> Array:
    """`array` where `model` is, with no copy if it is there already."""
    if not on_gpu(model):
        return to_host(array)
    if on_gpu(array) and array.device.id == model.device.id:
        return cast(Array, array)
    host = to_host(array)
    with on_device(model.device.id):
        return namespace(model).asarray(host)


def alike(keys: Iterable[Hashable]) -> list[list[int]]:
    """The places of each distinct key."""
    groups: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        groups.setdefault(key, []).append(place)
    return list(groups.values())


def stacked(arrays: Any) -> Array:
    """Arrays of one shape, type and device as one array, which may be a view of them."""
    if hasattr(arrays, "stacked"):
        return cast(Array, arrays.stacked())
    if len(arrays) == 1:
        return cast(Array, arrays[0][None])
    return namespace(arrays[0]).stack(arrays) if on_gpu(arrays[0]) else np.array(arrays)


def assign(out: DeviceArray, values: DeviceArray) -> None:
    """`out[...] = values`, wherever each lives."""
    if not on_gpu(out):
        out[...] = to_host(values)
        return
    with on_device(out.device.id):
        out[...] = moved = beside(values, out)
    if moved is not values:
        wait_for([out])


def wait_for(arrays: Sequence[DeviceArray]) -> None:
    """Finish the caller's queued work on these CuPy arrays, so that any thread may read them."""
    for index in {array.device.id for array in arrays}:
        with on_device(index):
            sys.modules["cupy"].cuda.get_current_stream().synchronize()


def channels_first(image: Array, frames: bool = False) -> Array:
    """A view of (H, W, C) as (C, H, W), after an axis of `frames`. One of (H, W) stays."""
    return image if image.ndim < 3 + frames else image.transpose(*[0] * frames, -1, -3, -2)


@where_it_lives
def upright(image: Array, value: int, first_axis: int = 0) -> Array:
    """Turn an image that was stored in that EXIF orientation. Its rows are along `first_axis`."""
    if value == 1:
        return image
    if value > 4:
        image = image.swapaxes(first_axis, first_axis + 1)
    down = -1 if value in (3, 4, 7, 8) else 1
    across = -1 if value in (2, 3, 6, 7) else 1
    steps = [1] * first_axis + [down, across]
    return namespace(image).ascontiguousarray(
        image[tuple(slice(None, None, step) for step in steps)]
    )


def shrink(image: Array, times: int) -> Array:
    """Halve the last three axes' (H, W, C) picture `times` times, by the means of 2 x 2 pixels.

    An odd last row or column is paired with itself. Whole numbers round half up each time.
    """
    if times == 0:
        return image
    xp = namespace(image)
    dtype = image.dtype
    whole = dtype.kind in "iu"
    for _ in range(times):
        height, width = image.shape[-3:-1]
        if height == width == 1:
            break
        if height % 2:
            image = xp.concatenate([image, image[..., -1:, :, :]], axis=-3)
        if width % 2:
            image = xp.concatenate([image, image[..., -1:, :]], axis=-2)
        exact = (
            (np.int32 if dtype.itemsize < 4 else np.int64) if whole else np.result_type(dtype, "f8")
        )
        with np.errstate(invalid="ignore", over="ignore"):  # Infinities may meet.
            rows = image[..., ::2, :, :].astype(exact) + image[..., 1::2, :, :].astype(exact)
            total = rows[..., ::2, :] + rows[..., 1::2, :]
        image = ((total + 2) >> 2 if whole else total / 4).astype(dtype)
    return image
