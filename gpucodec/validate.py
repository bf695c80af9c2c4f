"""Checks on options, with errors that name the option."""

import math
import numbers
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from gpucodec.errors import CodecError, CorruptError, OptionError, TooLargeError

T = TypeVar("T")
MAX_PIXELS = 1_000_000_000
# No real file is both this large in memory and this many times smaller on disk.
_BOMB_BYTES, _BOMB_RATIO = 1 << 28, 200


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a float, if it is finite and from `low` to `high`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and low <= float(value) <= high):
        raise OptionError(f"{name} must be a number {_span(low, high)}, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float, if it is finite and above zero."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not 0 < float(value) < math.inf
    ):
        raise OptionError(f"{name} must be a number above 0, not {value!r}")
    return float(value)


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return `value` as an int, if it is a whole number from `low` to `high`."""
    whole = type(value) is int or (
        isinstance(value, numbers.Integral) and not isinstance(value, bool)
    )
    if not (whole and low <= int(value) <= high):
        raise OptionError(f"{name} must be a whole number {_span(low, high)}, not {value!r}")
    return int(value)


def choice(name: str, value: T, options: Collection[T]) -> T:
    """Return `value`, if it is one of `options`."""
    if value not in list(options):
        raise OptionError(f"{name} must be one of {', '.join(map(str, options))}, not {value!r}")
    return value


def at_most_one(owner: str, **options: Any) -> str | None:
    """Return the name of the only option that is not None, if there is one."""
    given = [name for name, value in options.items() if value is not None]
    if len(given) > 1:
        raise OptionError(f"{owner} takes one of {', '.join(options)}, not {' and '.join(given)}")
    return given[0] if given else None


def qualities(value: Any) -> float | tuple[float, ...]:
    """Return a quality from 1 to 100, or a tuple with one for each channel."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, str) or not hasattr(value, "__len__"):
        return number("quality", value, 1, 100)
    if len(value) == 0:
        raise OptionError("quality must hold one number for each channel, but is empty")
    return tuple(number("quality", item, 1, 100) for item in value)


def per_channel(quality: Any, channels: int) -> tuple[Any, ...]:
    """Spread one value, or a tuple of them, over the channels of an image."""
    if not isinstance(quality, tuple):
        return (quality,) * channels
    if len(quality) != channels:
        raise OptionError(f"{len(quality)} values were given for {channels} channel(s)")
    return quality


def pixel_limit(shape: Sequence[int], max_pixels: int | None) -> None:
    """Refuse an image of more than `max_pixels`, or four times as many samples.

    None is no limit.
    """
    if max_pixels is None:
        return
    limit = max_pixels if type(max_pixels) is int else positive("max_pixels", max_pixels)
    if math.prod(shape[:2]) > limit or math.prod(shape) > 4 * limit:
        size = " x ".join(map(str, shape))
        raise TooLargeError(f"the image is {size}, which is over max_pixels ({max_pixels:,})")


class StatedSize(int):
    """A limit on pixels that is the size in a stored file's own header. It guards nothing else."""


def is_guarded(max_pixels: int | None) -> bool:
    """Whether a call is to refuse what costs far more than its size.

    Raising the limit lifts that.
    """
    return not isinstance(max_pixels, StatedSize | None) and max_pixels <= MAX_PIXELS


def expansion(what: str, needed: int, stored: int, max_pixels: int | None) -> None:
    """Refuse what takes far more memory than its size suggests."""
    if is_guarded(max_pixels) and needed > max(_BOMB_BYTES, _BOMB_RATIO * stored):
        raise TooLargeError(
            f"{what} would take {needed // 10**6:,} MB of memory, from {stored:,} bytes; "
            "raising max_pixels allows that"
        )


def patterns(name: str, value: str | Iterable[str]) -> tuple[str, ...]:
    """Return one pattern, or several, as a tuple."""
    found = (value,) if isinstance(value, str) else tuple(value)
    if not all(isinstance(pattern, str) for pattern in found):
        raise OptionError(f"{name} must hold patterns as text, not {value!r}")
    return found


class naming:
    """A context that puts `label`, if there is one, in front of the message of a CodecError."""

    def __init__(self, label: str) -> None:
        self._label = label

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._label and isinstance(error, CodecError):
            error.args = (f"{self._label}: {error}",)


@contextmanager
def foreign_errors(what: str, kinds: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """Report whatever another library raises, while it reads `what`, as a CodecError."""
    try:
        yield
    except (CodecError, MemoryError):
        raise
    except kinds as error:
        raise CorruptError(f"the {what} cannot be read: {error or type(error).__name__}") from error


def _span(low: float, high: float) -> str:
    return f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
