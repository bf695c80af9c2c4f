"""The entropy coded segments that end a payload of bands."""

from gpucodec.backends.protocol import HostBands, Layout
from gpucodec.errors import CorruptError
from gpucodec.fields import Reader


def read_units(reader: Reader) -> int:
    """Read the height of a segment."""
    units = reader.varint()
    if not 0 < units <= 1 << 20:
        raise CorruptError(f"a segment height of {units} units is illegal")
    return units


def decode_bands(reader: Reader, layout: Layout, reduce: int, threads: int) -> HostBands:
    """Entropy decode the segments that end a payload."""
    (bands := HostBands(layout)).decode(reader.rest(), reduce, threads)
    return bands
