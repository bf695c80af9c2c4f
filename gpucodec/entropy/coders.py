"""The classical coders. Each result holds its own model, so `decode` needs nothing else."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from gpucodec import validate
from gpucodec.entropy.code_lengths import huffman_lengths, shannon_fano_lengths
from gpucodec.entropy.runs import as_integers
from gpucodec.errors import CorruptError, UnsupportedError
from gpucodec.fields import Reader, sized, varint
from gpucodec.native import core
from gpucodec.typing import ArrayLike, Buffer

Values = NDArray[np.int32]
Ranks = NDArray[np.uint32]
_MOST_DISTINCT = 1 << 22


class Coder(ABC):
    """The base of the entropy coders."""

    def encode(self, symbols: ArrayLike) -> bytes:
        """Code an array of whole numbers that fit 32 signed bits, flattened.

        Parameters
        ----------
        symbols : array_like or bytes
            Whole numbers that fit 32 signed bits, in any shape.

        Returns
        -------
        bytes
            The count, the model and the coded symbols.
        """
        values = as_integers(symbols)
        return varint(values.size) + (self._encode(values) if values.size else b"")

    def decode(self, data: Buffer, *, max_symbols: int = 1 << 30) -> Values:
        """The flat int32 array. There is no checksum: damage may or may not raise CodecError.

        Parameters
        ----------
        data : bytes-like
            What `encode` gave.
        max_symbols : int
            Refuse data that holds more.

        Returns
        -------
        numpy.ndarray
            Flat, of int32.
        """
        reader = Reader(data.data if isinstance(data, np.ndarray) else memoryview(data))
        count = reader.varint()
        if count > max_symbols:
            raise UnsupportedError(
                f"the data holds {count:,} symbols, which is over max_symbols ({max_symbols:,})"
            )
        return self._decode(reader, count) if count else np.empty(0, np.int32)

    @abstractmethod
    def _encode(self, values: Values) -> bytes: ...

    @abstractmethod
    def _decode(self, reader: Reader, count: int) -> Values: ...


@dataclass(frozen=True)
class RunLength(Coder):
    """Runs of zeros and the values between them, in the Exp-Golomb code, which needs no table.

    Each value that is not zero takes the code of the zeros before it, the code of its magnitude
    less one, and a sign bit. The code of n takes 2 floor(log2(n + 1)) + 1 bits.
    """

    def _encode(self, values: Values) -> bytes:
        return bytes(core.runs_encode(values))

    def _decode(self, reader: Reader, count: int) -> Values:
        core.runs_decode(reader.rest(), out := np.empty(count, np.int32))
        return out


@dataclass(frozen=True)
class Triplets(Coder):
    """(zeros, bits, value) triplets with an end-of-block mark.

    Zeros and bits share a Huffman code.

    Parameters
    ----------
    block : int
        Symbols between end-of-block marks.
    """

    block: int = 64

    def __post_init__(self) -> None:
        validate.integer("block", self.block, 1, 1 << 24)

    def _encode(self, values: Values) -> bytes:
        marks, bits = core.split_triplets(values, self.block)
        return varint(int(self.block)) + sized(bits) + Huffman().encode(marks)

    def _decode(self, reader: Reader, count: int) -> Values:
        block, bits = reader.varint(), reader.sized()
        if not 0 < block <= 1 << 24:
            raise CorruptError(f"a block of {block} symbols is illegal")
        marks = Huffman().decode(reader.rest(), max_symbols=count)
        core.join_triplets(marks, bits, block, out := np.empty(count, np.int32))
        return out


def _rank(values: Values) -> tuple[Values, NDArray[np.int64], Ranks]:
    """The distinct values, how often each occurs, and each symbol's place among them."""
    low = int(values.min())
    if int(values.max()) - low < min(_MOST_DISTINCT, 16 * values.size):
        offsets = np.subtract(values, low, dtype=np.intp)
        counts = np.bincount(offsets)
        present = np.flatnonzero(counts)
        return (
            (present + low).astype(np.int32),
            counts[present],
            ((counts > 0).cumsum(dtype=np.uint32) - 1).take(offsets),
        )
    alphabet, ranks, counts = np.unique(values, return_inverse=True, return_counts=True)
    if len(alphabet) > _MOST_DISTINCT:
        raise UnsupportedError(
            f"{len(alphabet):,} distinct symbols are over the limit of {_MOST_DISTINCT:,}"
        )
    return alphabet, counts, ranks.astype(np.uint32)


def _table(values: NDArray[np.integer], usual_step: int = 0) -> bytes:
    return sized(
        RunLength().encode(np.diff(values.astype(np.int32), prepend=np.int32(0)) - usual_step)
    )


def _read_table(reader: Reader, size: int | None = None, usual_step: int = 0) -> Values:
    steps = RunLength().decode(reader.sized(), max_symbols=size or _MOST_DISTINCT)
    if len(steps) == 0 or len(steps) != (size or len(steps)):
        raise CorruptError("a coder's table has the wrong size")
    return (steps + usual_step).cumsum(dtype=np.int32)


class _AlphabetCoder(Coder):
    """Lists the distinct values, and codes each symbol's rank among them."""

    def _encode(self, values: Values) -> bytes:
        alphabet, counts, ranks = _rank(values)
        return _table(alphabet, 1) + (
            self._encode_ranks(ranks, counts) if len(alphabet) > 1 else b""
        )

    def _decode(self, reader: Reader, count: int) -> Values:
        alphabet = _read_table(reader, usual_step=1)
        ranks = np.zeros(count, np.uint32)
        if len(alphabet) > 1:
            self._decode_ranks(reader, len(alphabet), ranks)
        return alphabet.take(ranks)

    @abstractmethod
    def _encode_ranks(self, ranks: Ranks, counts: NDArray[np.int64]) -> bytes: ...

    @abstractmethod
    def _decode_ranks(self, reader: Reader, size: int, out: Ranks) -> None: ...


class _ModelledCoder(_AlphabetCoder):
    """Sends one number for each symbol of the alphabet: a code length, or a frequency."""

    _loops: ClassVar[str] = "prefix"
    _entry: ClassVar[type[np.unsignedinteger]] = np.uint8

    @abstractmethod
    def _model(self, counts: NDArray[np.int64]) -> NDArray[np.int64]: ...

    def _encode_ranks(self, ranks: Ranks, counts: NDArray[np.int64]) -> bytes:
        model = self._model(counts)
        return _table(model) + bytes(
            getattr(core, f"{self._loops}_encode")(ranks, model.astype(self._entry))
        )

    def _decode_ranks(self, reader: Reader, size: int, out: Ranks) -> None:
        model = _read_table(reader, size).astype(self._entry)
        getattr(core, f"{self._loops}_decode")(reader.rest(), model, out)


@dataclass(frozen=True)
class ShannonFano(_ModelledCoder):
    """The prefix code from splitting the symbols into halves of equal weight."""

    def _model(self, counts: NDArray[np.int64]) -> NDArray[np.int64]:
        return shannon_fano_lengths(counts)


@dataclass(frozen=True)
class Huffman(_ModelledCoder):
    """The best prefix code. With `extension` k, from 1 to 16, a code stands for k symbols.

    Parameters
    ----------
    extension : int
        The symbols that one code stands for.
    """

    extension: int = 1

    def __post_init__(self) -> None:
        validate.integer("extension", self.extension, 1, 16)

    def _model(self, counts: NDArray[np.int64]) -> NDArray[np.int64]:
        return huffman_lengths(counts)

    def _encode_ranks(self, ranks: Ranks, counts: NDArray[np.int64]) -> bytes:
        k, size = int(self.extension), len(counts)
        if k == 1:
            return b"\1" + super()._encode_ranks(ranks, counts)
        if size**k > 1 << 31:
            raise UnsupportedError(
                f"groups of {k} from {size:,} distinct symbols are too many to number"
            )
        digits = np.pad(ranks, (0, -len(ranks) % k)).reshape(-1, k)
        groups = digits[:, 0]
        for column in digits.T[1:]:
            groups = groups * np.uint32(size) + column
        return bytes([k]) + Huffman().encode(groups.view(np.int32))

    def _decode_ranks(self, reader: Reader, size: int, out: Ranks) -> None:
        k = reader.byte()
        if k == 1:
            super()._decode_ranks(reader, size, out)
            return
        if not 1 < k <= 16 or k != self.extension:
            raise CorruptError(f"the data is in groups of {k}, not {self.extension}")
        count = -(-len(out) // k)
        groups = Huffman().decode(reader.rest(), max_symbols=count).view(np.uint32)
        if len(groups) != count:
            raise CorruptError("the coded data has the wrong length")
        for place in reversed(range(k)):
            groups, digits = np.divmod(groups, np.uint32(size))
            out[place::k] = digits[: len(out[place::k])]


class _FrequencyCoder(_ModelledCoder):
    _entry = np.uint32

    def _model(self, counts: NDArray[np.int64]) -> NDArray[np.int64]:
        """Frequencies of at least 1 that add up to a power of two."""
        total = int(counts.sum())
        slots = 1 << min(max(min(total.bit_length(), 15), len(counts).bit_length() + 3), 24)
        ends = counts.cumsum() * (slots - len(counts)) // total
        return np.asarray(np.diff(ends, prepend=0) + 1)


@dataclass(frozen=True)
class Arithmetic(_FrequencyCoder):
    """Arithmetic coding in a 56-bit window, under the symbols' own frequencies."""

    _loops = "arithmetic"


@dataclass(frozen=True)
class Rans(_FrequencyCoder):
    """Range asymmetric numeral systems, under the symbols' own frequencies."""

    _loops = "rans"


@dataclass(frozen=True)
class Lzw(_AlphabetCoder):
    """LZW whose codes grow to `bits` wide, or wider for a large alphabet; then it starts afresh.

    Where that would make the data grow, the symbols are stored at a fixed width.

    Parameters
    ----------
    bits : int
        The width of the longest code, from 2 to 24.
    """

    bits: int = 14

    def __post_init__(self) -> None:
        validate.integer("bits", self.bits, 2, 24)

    def codes(self, symbols: ArrayLike) -> Ranks:
        """The dictionary numbers that are sent. The distinct symbols, in order, are 0, 1, 2...

        Parameters
        ----------
        symbols : array_like or bytes
            Whole numbers that fit 32 signed bits, in any shape.

        Returns
        -------
        numpy.ndarray
            Flat, of uint32.
        """
        values = as_integers(symbols)
        if values.size == 0:
            return np.empty(0, np.uint32)
        alphabet, _, ranks = _rank(values)
        return np.asarray(core.lzw_codes(ranks, len(alphabet), self._width(len(alphabet))))

    def _width(self, size: int) -> int:
        return max(int(self.bits), size.bit_length() + 1)

    def _encode_ranks(self, ranks: Ranks, counts: NDArray[np.int64]) -> bytes:
        size = len(counts)
        coded: bytes = core.lzw_encode(ranks, size, self._width(size))
        if 8 * len(coded) <= len(ranks) * (size - 1).bit_length():
            return bytes([self._width(size)]) + coded
        return b"\0" + bytes(core.prefix_encode(ranks, _fixed_lengths(size)))

    def _decode_ranks(self, reader: Reader, size: int, out: Ranks) -> None:
        if width := reader.byte():
            core.lzw_decode(reader.rest(), size, width, out)
        else:
            core.prefix_decode(reader.rest(), _fixed_lengths(size), out)


def _fixed_lengths(size: int) -> NDArray[np.uint8]:
    return np.full(size, (size - 1).bit_length(), np.uint8)
