"""What a stage is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.backends.arrays import like
from gpucodec.errors import OptionError
from gpucodec.typing import Array

PIXELS, COEFFICIENTS, INTEGERS = "pixels", "coefficients", "integers"
T = TypeVar("T")
REGISTRY: dict[str, type["Stage"]] = {}


@dataclass
class Notes:
    """What a stage knows of one channel, and what it leaves for its inverse.

    Attributes
    ----------
    channel, channels : int
    shape : tuple of int
        Of the plane that `forward` was given.
    transform : Stage or None
        The last stage before this one that rearranged the plane.
    side : dict
        NumPy arrays that `forward` puts here go into the file, and are here again for `inverse`.
    hints : dict
        Passed from stage to stage while encoding, and not stored.
    cache : dict
        Kept while a sweep runs this stage on one plane at several settings.
    """

    channel: int
    channels: int
    shape: tuple[int, ...]
    transform: "Stage | None" = None
    side: dict[str, NDArray[Any]] = field(default_factory=dict)
    hints: dict[str, Any] = field(default_factory=dict)
    cache: dict[str, Any] = field(default_factory=dict)
    # For a stack: each image's value of the stage's `_varied` field, if they have their own.
    _values: NDArray[Any] | None = field(default=None, repr=False)

    def _each(self, setting: Any) -> Any:
        """The varied field: its one value for this channel, or an array with each image's."""
        return self.own(setting) if self._values is None else self._values

    def own(self, setting: T | Sequence[T]) -> T:
        """This channel's value of a setting that is one value, or a tuple with one for each.

        Three values on a grey image are taken for Y, Cb and Cr.

        Parameters
        ----------
        setting : object or tuple
            One value, or one for each channel.

        Returns
        -------
        object
            The value.
        """
        if isinstance(setting, tuple) and len(setting) == 3 and self.channels == 1:
            return cast(T, setting[0])
        return cast(T, validate.per_channel(setting, self.channels)[self.channel])


class Scan(NamedTuple):
    """How a plane of integers is read out for an entropy coder."""

    order: NDArray[np.intp] | None = None  # Flat positions; None is row by row.
    block: int = 256  # Symbols between end-of-block marks.
    differences: bool = False  # Whether each block's first symbol is coded less the one before.


class Stage:
    """The base of all stages. A subclass is a frozen dataclass whose fields are plain data.

    A stage works on one channel at a time, as a 2-D NumPy or CuPy array. Pixels arrive as float32,
    scaled to the range of 8 bits and less 128. Defining the class registers it under its name,
    which is how a file refers to it: it must be defined wherever that file is decoded.

    Attributes
    ----------
    takes : tuple of str
        Any of "pixels", "coefficients" and "integers".
    gives : str or None
        One of those, or None for whatever it was given.
    """

    takes: ClassVar[tuple[str, ...]] = (PIXELS, COEFFICIENTS)
    gives: ClassVar[str | None] = None
    # A built-in stage also takes a stack, (N, H, W). Its side data and hints then have that axis.
    _varied: ClassVar[str] = ""  # The swept field, if the images of a stack may differ in it.
    _leading: ClassVar[str] = ""  # Side data of which an image uses as many rows as that value.

    def __init_subclass__(cls) -> None:
        known = REGISTRY.get(cls.__name__, cls)
        if known is not cls and known.__module__.startswith("gpucodec."):
            raise OptionError(f"a built-in stage is already called {cls.__name__}")
        if not cls.__name__.startswith("_") and cls.__name__ != "BlockTransform":
            REGISTRY[cls.__name__] = cls

    def forward(self, plane: Array, notes: Notes) -> Array:
        """Encode one channel, without modifying `plane`.

        Parameters
        ----------
        plane : array
            One channel.
        notes : Notes
            What is known of the channel; for all channels, a sequence.

        Returns
        -------
        array
            Of two axes, in any shape.
        """
        return plane

    def inverse(self, plane: Array, notes: Notes) -> Array:
        """Undo `forward`, as well as can be done.

        Parameters
        ----------
        plane : array
            What `forward` gave, as later stages restore it.
        notes : Notes
            What is known of the channel; for all channels, a sequence.

        Returns
        -------
        array
            In the shape `notes.shape`.
        """
        return plane

    def forward_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        """Override this and `inverse_all` for a stage that needs all the channels at once.

        Parameters
        ----------
        planes : sequence of arrays
            The channels.
        notes : Notes
            What is known of the channel; for all channels, a sequence.

        Returns
        -------
        list of arrays
            One for each channel.
        """
        return list(map(self.forward, planes, notes))

    def inverse_all(self, planes: Sequence[Array], notes: Sequence[Notes]) -> list[Array]:
        """Undo `forward_all`.

        Parameters
        ----------
        planes : sequence of arrays
            The channels.
        notes : Notes
            What is known of the channel; for all channels, a sequence.

        Returns
        -------
        list of arrays
            One for each channel.
        """
        return list(map(self.inverse, planes, notes))

    def sweep(self, shape: tuple[int, ...]) -> tuple[str, Sequence[Any]] | None:
        """The field that a target may vary, and its values from the finest to the coarsest.

        Parameters
        ----------
        shape : tuple of int
            Of the first channel.

        Returns
        -------
        (field, values) or None
            None if no field can be varied.
        """
        return None

    def _check_follows(self, transform: "Stage | None") -> None:
        """Raise OptionError if this stage cannot work on that transform's output."""

    def _scan(self, shape: tuple[int, ...]) -> Scan | None:
        """For a stage that rearranges the plane, the order of its output."""
        return None

    def _set(self, **fields: Any) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)


def rearranges(stage: Stage) -> bool:
    """Whether later stages know this one as their transform."""
    return type(stage)._scan is not Stage._scan


def takes_stacks(stage: Stage) -> bool:
    """Whether it is built in, and not a subclass from elsewhere."""
    return type(stage).__module__.startswith("gpucodec.")


def per_image(values: Any, plane: Array) -> Any:
    """A number, or one for each image, in the form that multiplies a plane of float32."""
    if np.ndim(values) == 0:
        return float(values)
    return like(np.reshape(values, (*plane.shape[:-2], 1, 1)), plane, np.float32)


def tables_for(values: Any, table: Callable[[Any], Any]) -> NDArray[Any]:
    """table(value) for a number, or for each in an array."""
    if np.ndim(values) == 0:
        return np.asarray(table(values))
    distinct, places = np.unique(values, return_inverse=True)
    return np.array(list(map(table, distinct.tolist())))[places]


def sums(plane: Array) -> Array:
    """Over the last two axes, in an order that does not depend on the others."""
    return cast(Array, plane.reshape(*plane.shape[:-2], -1).sum(axis=-1))


def geometric(first: float, last: float, count: int = 512) -> list[float]:
    """Values for `Stage.sweep`, rounded so that they are short in a recipe."""
    return list(_geometric(first, last, count))


@cache
def _geometric(first: float, last: float, count: int) -> tuple[float, ...]:
    return tuple(float(f"{value:.4g}") for value in np.geomspace(first, last, count))
