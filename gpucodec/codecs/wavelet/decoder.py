"""The host's part of decoding a wavelet file. native/codecs/wavelet_format.hpp reads its fields."""

from gpucodec.codecs import container
from gpucodec.codecs.plans import Plan, Request
from gpucodec.entropy.band_layout import built_in_models
from gpucodec.native import core


def plan(file: container.File, request: Request) -> Plan:
    """Do the host's part of decoding."""
    shape, number = file.header.shape3, container.DTYPES.index(file.header.dtype)
    coded = core.open_payload(
        built_in_models(), file.version, False, shape, number, file.payload, request.reduce
    )
    return Plan.of_coded(coded, request)
