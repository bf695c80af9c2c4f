"""What the codecs ask of a back end.

A back end cuts a batch into sub-batches, and runs a codec's work on each with a Worker. A worker's
methods take and return one entry for each image, so that a GPU can serve them in one launch.
Every back end gives identical results. Images are C-contiguous (H, W, C) arrays.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpucodec.native import core
from gpucodec.typing import Array

T = TypeVar("T")
R = TypeVar("R")

DeviceArray: TypeAlias = Any  # Where CuPy's own attributes are used, for which it has no types.
HostBands: TypeAlias = core.Bands
Layout: TypeAlias = core.Layout
Transform: TypeAlias = core.Transform
# A file's Front (codecs/container.py), and a lossless image's table of ranks, which may be empty.
Framing: TypeAlias = tuple[tuple[int, int, int, int, int, bytes], bytes | None]
# The file, which is empty if the encoder leaves the image to its caller; the peak; and the mean
# square error, if it was measured.
Coding: TypeAlias = tuple[bytes, float, float | None]

GROUP = core.GROUP  # Channels that share a colour transform.
UNIT_ROWS = core.UNIT_ROWS  # Threads and segments take multiples of this many rows.
FLOAT, FIXED, REVERSIBLE = range(3)  # Kinds of arithmetic.
PLAIN, YCBCR, CMYK, YCCK = range(4)  # What the components of a JPEG hold.
RESAMPLED_TYPES = tuple(map(np.dtype, ("uint8", "uint16", "int16", "float32", "float64")))

# Mirrors BandRule in cuda_kernels/shared/bands.hpp, which explains the fields.
RULE = np.dtype(
    [
        ("unit_rows", "i4"),
        ("level", "i4"),
        ("predictor", "i4"),
        ("parent", "i4"),
        ("references", "i4", core.MAX_REFERENCES),
        ("weights", "i4", (2, 2, core.TAPS)),
        ("sign", "i4", 3),
        ("fill", "i4", 2),
    ]
)


class Frame(NamedTuple):
    """The geometry of a JPEG. Its coefficients are one flat array; see native/jpeg/frame.hpp."""

    height: int
    width: int
    sampling: tuple[tuple[int, int], ...]  # Each component's blocks across and down in an MCU.

    @property
    def most(self) -> tuple[int, int]:
        across, down = zip(*self.sampling, strict=True)
        return max(across), max(down)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the decoded picture."""
        return self.height, self.width, min(len(self.sampling), 3)

    def sizes(self) -> list[tuple[int, int]]:
        """The rows and columns of samples in each component."""
        across, down = self.most
        return [
            (-(-self.height * v // down), -(-self.width * h // across)) for h, v in self.sampling
        ]

    def grids(self) -> list[tuple[int, int]]:
        """The rows and columns of blocks in each component, padded to whole MCUs."""
        across, down = self.most
        rows, columns = -(-self.height // (8 * down)), -(-self.width // (8 * across))
        return [(rows * v, columns * h) for h, v in self.sampling]

    @property
    def coefficient_count(self) -> int:
        return 64 * sum(rows * columns for rows, columns in self.grids())

    def split(self, coefficients: Array) -> list[Array]:
        """A (rows, columns, 64) view of each component."""
        views, start = [], 0
        for rows, columns in self.grids():
            views.append(
                coefficients[start : start + rows * columns * 64].reshape(rows, columns, 64)
            )
            start += rows * columns * 64
        return views


class Blocks(NamedTuple):
    """Quantised DCT coefficients, and what turns them into a picture."""

    frame: Frame
    tables: NDArray[np.uint16]  # A quantisation table for each component.
    colour: int  # PLAIN, YCBCR, CMYK or YCCK.
    coefficients: Array  # On the host, or on the worker's device.

    @classmethod
    def of(cls, file: core.Coded) -> "Blocks":
        """Take them from a JPEG that has been entropy decoded."""
        (height, width, sampling), tables, colour, coefficients = file.take_blocks()
        return cls(
            Frame(height, width, tuple(sampling)), tables.reshape(-1, 64), colour, coefficients
        )


class Targets(NamedTuple):
    """Where some pictures go. native/resize/resample.hpp says how their channels may change."""

    outs: list[Array]  # (H, W, C), with any strides, on any device.
    flips: Sequence[bool]
    levels: NDArray[np.float32] | None = None  # (C, 256): what stands for each 8-bit sample.


class Stages(Protocol):
    """What a native encoder asks of a device that Python drives.

    It mirrors native/codecs/stages.hpp, which explains the methods. Entries come as one array of
    their fields, and go back as one array and the bounds of its parts. Native code inverts the
    table's transforms before `errors`, and codes what `symbols` fetches.
    """

    threads: int

    def ranges(self, images: Sequence[int]) -> list[tuple[float, float]]: ...
    def difference_products(self, samples: Array) -> tuple[Array, Array]: ...
    def cell_activities(self, samples: Array) -> tuple[Array, Array]: ...
    def colour_details(self, lattices: Array) -> tuple[Array, Array]: ...
    def probe(self, table: core.BandTable, factors: Sequence[float]) -> list[list[int]]: ...
    def analyse(self, table: core.BandTable) -> None: ...
    def errors(self, scales: Sequence[float]) -> list[int]: ...
    def costs(self) -> list[int]: ...
    def symbols(self, which: Sequence[int]) -> tuple[Array, Array, Array, Array]: ...


class Worker(Protocol):
    """The stages of the codecs, for one sub-batch, on one device."""

    threads: int  # For this sub-batch's work on the host.

    def load(self, images: Sequence[Array]) -> Sequence[Array]:
        """Return the arrays, contiguous and on this device, with no copy if they are so already."""

    def load_stack(self, images: Sequence[Array]) -> Array:
        """The same for arrays of one shape and type, as one array."""

    def packing_hints(self, images: Sequence[Array]) -> list[tuple[bool, bool]]:
        """Return whether each loaded image seems to have few colours, and sparse values."""

    def ranges(self, images: Sequence[Array]) -> list[tuple[float, float]]:
        """Return each image's least and greatest sample. NaN or infinity shows in one of them."""

    def analyse(self, images: Sequence[Array], jobs: Sequence[core.Job]) -> None:
        """Transform and quantise loaded images, and keep nothing: the stage alone, for timing."""

    def encode(
        self,
        encoder: core.Encoder,
        images: Sequence[Array],
        framings: Sequence[Framing],
        measure: bool,
    ) -> list[Coding]:
        """Run a native encoder on loaded images."""

    def decode(self, files: Sequence[core.Coded]) -> Sequence[Array]:
        """Return the pictures, as reduced as each file was opened for."""

    def decode_regions(self, files: Sequence[core.Coded], targets: Targets) -> None:
        """Resize each file's region into its target."""

    def resample(self, images: Sequence[Array], targets: Targets, nearest: bool = False) -> None:
        """Resize pictures of this device, with any strides and of `RESAMPLED_TYPES`, likewise."""

    def jpeg_forward(self, images: Sequence[Array], plans: Sequence[Blocks]) -> Sequence[Array]:
        """Return each image's coefficients. Blocks that only pad an MCU are undefined."""

    def jpeg_inverse(
        self, plans: Sequence[Blocks], coefficients: Sequence[Array]
    ) -> Sequence[Array]:
        """Dequantise, transform back, upsample and convert to RGB."""

    def fetch(self, arrays: Sequence[Array]) -> list[Array]:
        """Return the arrays on the host, and leave the device to others until it is next used."""

    def deliver(self, images: Sequence[Array]) -> list[Array]:
        """Return finished images, contiguous and where the caller wants them."""


class Backend(Protocol):
    """A device, and the way that it shares out a batch."""

    name: str

    def run(
        self,
        work: Callable[[Worker, Sequence[T]], list[R]],
        items: Sequence[T],
        samples: Sequence[int],
        threads: int,
        whole: bool = False,
    ) -> list[R]:
        """Call `work` on sub-batches of `items`, of so many `samples` each; join the results.

        `whole` says that the work shares itself among its worker's threads.
        """

    def empty(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        """An array where this back end delivers its results."""

    def for_this_thread(self) -> "Backend":
        """The same, for another thread to use on this one's behalf."""

    def encode_plain(
        self, encoder: core.Encoder, images: core.PlainImages, threads: int
    ) -> list[bytes | None] | None:
        """Encode with no Python for each image, if the device can. Images may be left as None."""
