"""The host's part of decoding a lossless file. native/codecs/lossless_format.hpp reads it."""

from functools import partial

from gpucodec.codecs import container
from gpucodec.codecs.lossless import histogram_packing
from gpucodec.codecs.plans import Plan, Request
from gpucodec.entropy.band_layout import built_in_models
from gpucodec.fields import Reader
from gpucodec.native import core

_MAPPED = 8  # The flag of a payload that has a table of ranks.


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    reader = Reader(file.payload)
    table = reader.sized() if reader.byte() & ~7 == _MAPPED else None  # Other flags fail below.
    mapping = histogram_packing.Mapping.read(table, file.header, file.version)
    shape = (*file.header.shape3[:2], mapping.coded_channels)
    number = container.DTYPES.index(mapping.coded_dtype)
    reduce = request.reduce if mapping.is_identity else 0
    coded = core.open_payload(
        built_in_models(), file.version, True, shape, number, file.payload, reduce
    )
    restore = None if mapping.is_identity else partial(histogram_packing.restore, mapping)
    return Plan.of_coded(coded, request, restore)
