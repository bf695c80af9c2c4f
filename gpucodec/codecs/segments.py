"""The entropy coded segments that end a payload of bands."""

from gpucodec.backends.protocol import HostBands, Layout
from gpucodec.backends.threads import parallel_map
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
    bands = layout.allocate()
    segments = reader.parts(bands.segments)
    parallel_map(
        lambda i: bands.decode(i, layout.tables, segments[i], reduce), range(len(segments)), threads
    )
    return bands
