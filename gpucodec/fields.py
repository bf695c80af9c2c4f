"""Reading and writing the fields of a payload."""

import struct
from collections.abc import Sequence
from typing import Any, TypeAlias

from gpucodec.errors import CodecError, CorruptError

Data: TypeAlias = bytes | memoryview


def varint(value: int) -> bytes:
    """Seven bits a byte, least significant first; the top bit says that more follow."""
    out = bytearray()
    while value >= 128:
        out.append(value & 127 | 128)
        value >>= 7
    out.append(value)
    return bytes(out)


def sized(data: Data) -> bytes:
    """`data` after its length."""
    return varint(len(data)) + data


def join_parts(parts: Sequence[bytes]) -> list[bytes]:
    """The lengths of all parts but the last, then the parts."""
    return [*(varint(len(part)) for part in parts[:-1]), *parts]


class Reader:
    """Takes fields from the front of `data`, and raises `short` when one is not all there."""

    def __init__(self, data: Data, short: type[CodecError] = CorruptError) -> None:
        self._data = memoryview(data)
        self._short = short
        self._size = len(data)
        self.position = 0

    @property
    def remaining(self) -> int:
        return self._size - self.position

    def take(self, count: int) -> memoryview:
        start, end = self.position, self.position + count
        if end > self._size:
            raise self._short(f"the data is truncated: {end - self._size:,} more byte(s) expected")
        self.position = end
        return self._data[start:end]

    def rest(self) -> memoryview:
        return self.take(self.remaining)

    def byte(self) -> int:
        if self.position == self._size:
            self.take(1)
        self.position += 1
        return self._data[self.position - 1]

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def varint(self) -> int:
        value = 0
        for shift in range(0, 63, 7):
            byte = self.byte()
            value |= (byte & 127) << shift
            if byte < 128:
                return value
        raise CorruptError("a number is longer than nine bytes")

    def sized(self) -> memoryview:
        return self.take(self.varint())

    def parts(self, count: int) -> list[memoryview]:
        """The inverse of join_parts, which runs to the end of the data."""
        lengths = [self.varint() for _ in range(count - 1)]
        return [*(self.take(length) for length in lengths), self.rest()]
