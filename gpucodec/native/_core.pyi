"""The interface of the module that is built for each instruction set. bind/ defines it."""

from collections.abc import Callable, Sequence
from typing import Any, Final, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpucodec.typing import Array, Buffer

_I16: TypeAlias = NDArray[np.int16]
_I32: TypeAlias = NDArray[np.int32]
_I64: TypeAlias = NDArray[np.int64]
_U8: TypeAlias = NDArray[np.uint8]
_U16: TypeAlias = NDArray[np.uint16]
_U32: TypeAlias = NDArray[np.uint32]
_F32: TypeAlias = NDArray[np.float32]
# Frame and Blocks in backends/protocol.py, and Scan in codecs/jpeg/markers.py.
_Frame: TypeAlias = tuple[int, int, Sequence[tuple[int, int]]]
_Scan: TypeAlias = tuple[Sequence[tuple[int, bytes, bytes]], int, int, int, int, int, bool]
_Blocks: TypeAlias = tuple[_Frame, _U16, int, Array]
_Shape: TypeAlias = tuple[int, int, int]
# Front in codecs/container.py, and Framing and Coding in backends/protocol.py.
_Front: TypeAlias = tuple[int, int, int, int, int, bytes]
_Framing: TypeAlias = tuple[_Front, bytes | None]
_Coding: TypeAlias = tuple[bytes, float, float | None]
# BandPlace in entropy/models.hpp.
_Place: TypeAlias = tuple[str, int, int, int, int, Sequence[int]]

BLOCK_HEIGHT: int
BLOCK_WIDTH: int
CONTEXTS: int
DB_PER_OCTAVE: float
GROUP: int
LEVELS: int
MAX_REFERENCES: int
MOST_COLOURS: int
PACKING_SAMPLE: int
SPARE_DB: float
STANDARD_HUFFMAN_SEGMENTS: bytes
TAPS: int
TOKENS: int
UNIT_ROWS: int

def crc32c(data: Buffer, /) -> int: ...
def scratch(size: int, /) -> _U8: ...

class Layout:
    @property
    def segment_units(self) -> int: ...
    @property
    def wide(self) -> bool: ...
    @property
    def rules(self) -> bytes: ...
    @property
    def sizes(self) -> list[tuple[int, int]]: ...
    @property
    def token_costs(self) -> bytes: ...

class Model:
    def __init__(self, tables: _U16, kinds: Sequence[str], rules: _I32, /) -> None: ...
    def layout(self, bands: Sequence[_Place], sizes: _I32, units: int, wide: bool, /) -> Layout: ...
    def wavelet_layout(
        self,
        height: int,
        width: int,
        channels: int,
        levels: int,
        predictor: int,
        units: int,
        wide: bool,
        /,
    ) -> Layout: ...

class Models:
    def __init__(
        self, wavelet: Model, reversible: Model, predicted: Model, jpeg: Model, /
    ) -> None: ...

def wavelet_bands(channels: int, levels: int, predictor: int, /) -> list[_Place]: ...
def wavelet_band_sizes(height: int, width: int, channels: int, levels: int, /) -> list[int]: ...
def jpeg_bands(sampling: Sequence[tuple[int, int]], /) -> list[_Place]: ...

class Bands:
    def __init__(self, layout: Layout, /) -> None: ...
    @property
    def layout(self) -> Layout: ...
    @property
    def segments(self) -> int: ...
    def flagged(self, /) -> int: ...
    def set_flags(self, flags: _U8, /) -> None: ...
    def write(self, index: int, values: _I32, /) -> None: ...
    def read(self, index: int, values: _I32, /) -> None: ...
    def pack(self, out: _U8, places: _I32, /) -> None: ...
    def predict(self, predicted: bool, /) -> None: ...
    def symbols(self, segment: int, /) -> tuple[_U16, _U32]: ...
    def histogram(self, segment: int, /) -> _U32: ...
    def encode(self, threads: int, /) -> list[bytes]: ...
    def decode(self, segments: Buffer, threads: int, /) -> None: ...

def encode_symbols(
    segments: Sequence[tuple[Bands, int, _U16, _U32]], threads: int, /
) -> list[bytes]: ...
def dwt(planes: Array, scheme: Array, levels: int, inverse: bool, out: Array, /) -> None: ...
def lattice_steps(image: Array, /) -> tuple[int, float, float]: ...
def jpeg_forward(image: _U8, frame: _Frame, tables: _U16, out: _I16, threads: int, /) -> None: ...
def jpeg_inverse(
    coefficients: _I16, frame: _Frame, tables: _U16, colour: int, image: _U8, threads: int, /
) -> None: ...
def blocks_to_bands(frame: _Frame, coefficients: _I16, model: Model, units: int, /) -> Bands: ...
def encode_scan(frame: _Frame, coefficients: _I16, scan: _Scan, ones: bool, /) -> bytes: ...
def decode_lossless_scan(
    image: _U16, precision: int, scan: _Scan, data: Buffer, last: bool, /
) -> None: ...
def write_jpegs(
    contents: Sequence[tuple[_Blocks, bytes, int]], style: tuple[bool, bool, int], threads: int, /
) -> list[bytes]: ...
def write_lossless_jpeg(
    image: _U16, precision: int, predictor: int, segments: bytes, flags: int, /
) -> bytes: ...

class JpegStructure:
    def __init__(self, data: Buffer, header_only: bool, /) -> None: ...
    mode: Final[int]
    precision: Final[int]
    height: Final[int]
    width: Final[int]
    channels: Final[int]
    sampling: Final[list[tuple[int, int]]]
    colour: Final[int]
    flags: Final[int]
    steps: Final[bytes]
    ended: Final[bool]
    end: Final[int]
    is_dct: Final[bool]
    is_ours: Final[bool]
    is_excessive: Final[bool]
    def list_scans(self, /) -> list[tuple[_Scan, int, int]]: ...
    def list_segments(self, /) -> list[tuple[int, int, int]]: ...
    def check_complete(self, /) -> None: ...
    def read_coefficients(self, out: _I16, /) -> None: ...

def huffman_lengths(counts: NDArray[np.float64], limit: int, /) -> _I64: ...
def prefix_encode(symbols: _U32, lengths: _U8, /) -> bytes: ...
def prefix_decode(data: Buffer, lengths: _U8, out: _U32, /) -> None: ...
def arithmetic_encode(symbols: _U32, frequencies: _U32, /) -> bytes: ...
def arithmetic_decode(data: Buffer, frequencies: _U32, out: _U32, /) -> None: ...
def rans_encode(symbols: _U32, frequencies: _U32, /) -> bytes: ...
def rans_decode(data: Buffer, frequencies: _U32, out: _U32, /) -> None: ...
def lzw_codes(symbols: _U32, alphabet: int, bits: int, /) -> _U32: ...
def lzw_encode(symbols: _U32, alphabet: int, bits: int, /) -> bytes: ...
def lzw_decode(data: Buffer, alphabet: int, bits: int, out: _U32, /) -> None: ...
def runs_encode(values: _I32, /) -> bytes: ...
def runs_decode(data: Buffer, out: _I32, /) -> None: ...
def split_triplets(values: _I32, block: int, /) -> tuple[_I32, bytes]: ...
def join_triplets(marks: _I32, bits: Buffer, block: int, out: _I32, /) -> None: ...
def dpcm(
    samples: _F32 | None, indices: _I32, decoded: _F32, predictor: int, step: float, /
) -> None: ...
def delta_modulate(samples: _F32 | None, indices: _I32, decoded: _F32, step: float, /) -> None: ...
def diffuse(samples: _F32, indices: _I32, decoded: _F32, top: int, /) -> None: ...
def parse_container(
    data: Buffer, header_only: bool, /
) -> tuple[_Shape, dict[int, slice], slice]: ...
def pack_container(front: _Front, codec: int, payload: bytes, /) -> bytes: ...

class Transform:
    def __init__(
        self,
        levels: int,
        arithmetic: int,
        centre: float,
        low: float,
        high: float,
        matrices: _F32,
        steps: _F32,
        rounding: _F32,
        /,
    ) -> None: ...
    levels: Final[int]
    arithmetic: Final[int]
    centre: Final[float]
    low: Final[float]
    high: Final[float]
    matrices: Final[_F32]
    steps: Final[_F32]
    rounding: Final[_F32]

class Job:
    def __init__(
        self, image: int, top: int, bottom: int, transform: Transform, layout: Layout, /
    ) -> None: ...
    image: Final[int]
    top: Final[int]
    bottom: Final[int]
    transform: Final[Transform]
    layout: Final[Layout]

class HostStages:
    def __init__(self, images: Sequence[Array], /) -> None: ...
    def ranges(self, images: Sequence[int], /) -> list[tuple[float, float]]: ...
    def difference_products(
        self, samples: Sequence[tuple[int, float, float, int]], /
    ) -> list[list[int]]: ...
    def colour_details(self, lattices: Sequence[tuple[int, int]], /) -> list[_I32]: ...
    def probe(self, jobs: Sequence[Job], factors: Sequence[float], /) -> list[list[int]]: ...
    def analyse(self, jobs: Sequence[Job], /) -> None: ...
    def encode(self, which: Sequence[int], /) -> list[list[bytes]]: ...

def wavelet_analysis(
    shape: _Shape, step: float, fixed: bool, sums: Sequence[int], /
) -> Transform: ...
def colour_weights(details: _I32, /) -> tuple[int, int]: ...
def packing_hints(sample: Array, samples: int, /) -> tuple[bool, bool]: ...
def log2(x: float, /) -> float: ...
def exp2(x: float, /) -> float: ...

class Search:
    def __init__(
        self, lowest: int, highest: int, start: float, slope: float, window: float, limit: float, /
    ) -> None: ...
    setting: Final[int]
    impossible: Final[bool]
    def report(self, margin: float, /) -> bool: ...

class Encoder:
    def encode(
        self, images: Sequence[Array], framings: Sequence[_Framing], measure: bool, threads: int, /
    ) -> list[_Coding]: ...
    def encode_through(
        self,
        stages: object,
        shapes: Sequence[Sequence[int]],
        framings: Sequence[_Framing],
        measure: bool,
        /,
    ) -> list[_Coding]: ...

class WaveletEncoder(Encoder):
    # The target is the qualities, whether those are one for each channel, psnr, bpp and data_range.
    def __init__(
        self,
        models: Models,
        segment_samples: int,
        target: tuple[Sequence[float], bool, float | None, float | None, float | None],
        /,
    ) -> None: ...

class LosslessEncoder(Encoder):
    def __init__(
        self, models: Models, segment_samples: int, predictors: Sequence[int], /
    ) -> None: ...

class JpegEncoder(Encoder):
    def __init__(
        self,
        grey: bytes,
        colour: bytes,
        sampling: tuple[int, int],
        style: tuple[bool, bool, int],
        /,
    ) -> None: ...

class PlainImages:
    def __init__(self, images: list[Any], channels_first: bool, /) -> None: ...
    samples: Final[int]
    is_all: Final[bool]
    def encode(self, encoder: Encoder, threads: int, /) -> list[bytes | None]: ...

class _Labels(Protocol):
    def __getitem__(self, index: int, /) -> str: ...

class Coded:
    def __init__(self, /) -> None: ...
    label: Final[str]
    flat: Final[bool]
    reduce: Final[int]
    region: Final[tuple[int, int, int, int]]
    components: Final[int]
    is_jpeg: Final[bool]
    def take_synthesis(
        self, /
    ) -> tuple[Bands, Transform, tuple[int, int], int, _Shape, np.dtype[Any]]: ...
    def take_blocks(self, /) -> _Blocks: ...

def open_files(
    models: Models,
    blobs: list[Any],
    labels: _Labels,
    max_pixels: float,
    reduce: int,
    inflate: Callable[[bytes, int], bytes],
    threads: int,
    /,
) -> tuple[list[Coded | None], list[int]]: ...
def open_payload(
    models: Models, lossless: bool, shape: _Shape, type: int, payload: Buffer, reduce: int, /
) -> Coded: ...
def open_jpeg(markers: JpegStructure, reduce: int, /) -> Coded: ...
def open_repacked(
    models: Models, skeleton: JpegStructure, rest: Buffer, reduce: int, /
) -> Coded: ...
def entropy_decode(files: Sequence[Coded], threads: int, /) -> None: ...
def decode_files(files: Sequence[Coded], threads: int, /) -> list[Array]: ...
def describe_files(files: Sequence[Coded | None], /) -> _I32: ...
def set_regions(files: Sequence[Coded], windows: Array, /) -> None: ...
def decode_regions(
    files: Sequence[Coded],
    outs: list[Array],
    flips: Sequence[bool],
    levels: Array | None,
    threads: int,
    /,
) -> None: ...
def resample(
    images: list[Array],
    outs: list[Array],
    flips: Sequence[bool],
    nearest: bool,
    levels: Array | None,
    threads: int,
    /,
) -> None: ...
def resizes_columns_first(height: int, width: int, new_height: int, new_width: int, /) -> bool: ...
def resize_taps(length: int, new_length: int, nearest: bool, mirrored: bool, /) -> Array: ...
def resize_jpegs(
    files: Sequence[Coded],
    places: Sequence[int],
    flips: Sequence[bool],
    form: tuple[int, int, int, int],
    kept: bytes,
    dequantized: bool,
    planes: Sequence[_I16],
    tables: _U16,
    threads: int,
    /,
) -> None: ...
def regroup_blocks(
    blocks: _I16,
    steps: _U16,
    down: tuple[int, Array, int],
    across: tuple[int, Array, int],
    dequantized: bool,
    out: _I16,
    /,
) -> None: ...
def read_ranges(
    ranges: Sequence[tuple[bytes, int, int]], threads: int, /
) -> list[bytes | None]: ...
def sha256_all(address: int, parts: Sequence[bytes], threads: int, /) -> bytes: ...
def scan_manifest(
    lines: Buffer, checked: bool, chain: int, name_base: int, path_base: int, /
) -> tuple[int, int, int, bytes, bytes, bytes]: ...
def folder_starts(names: Buffer, /) -> list[int]: ...
